import numpy as np
import pytest

from diallel._solver.products import symmetric_products, traces_of_products
from tests.support import close


@pytest.mark.parametrize(("size", "density"), [(40, 0.3), (610, 0.03), (610, 0.9)])
def test_products_and_traces(size, density):
    """Groups of five rows are alike, as a parent's equations are; the last row is full and the first is empty."""
    rng = np.random.default_rng(size)
    pattern = np.kron(rng.random((size // 5,) * 2) < density, np.ones((5, 5))) * (rng.random((2, size, size)) < 0.9)
    pattern[:, :, -1], pattern[:, 0] = 1, 0
    uppers, other = np.triu(pattern * rng.normal(size=pattern.shape)), rng.normal(size=(size, size))
    wanted = (uppers + np.triu(uppers, 1).transpose(0, 2, 1)) @ other
    close(symmetric_products(list(uppers), other), wanted)
    close(traces_of_products(wanted), np.einsum("aij,bji->ab", wanted, wanted))
