"""Type aliases shared by every layer."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

Array: TypeAlias = NDArray[Any]
Sparse: TypeAlias = sparse.csr_array | sparse.csc_array | sparse.coo_array


class ForeignFrame(Protocol):
    """Another library's table, such as polars' or pyarrow's."""

    @property
    def columns(self) -> Any: ...


Data: TypeAlias = pd.DataFrame | Mapping[Any, Any] | ForeignFrame
Vector: TypeAlias = Sequence[float] | Array | pd.Series
RowSelection: TypeAlias = Sequence[Hashable] | Array | pd.Series | pd.Index | slice
Seed: TypeAlias = int | Sequence[int] | np.random.SeedSequence | np.random.Generator | None
