"""LAPACK's `overwrite_*` permits working in place and does not promise it. The results must be the same either way."""

import itertools
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import lapack

import diallel as dl
from diallel._solver.core import DefiniteCore
from tests.support import GCA, SCA, close, messy


def make_lapack_copy(monkeypatch):
    """Returns the set that will hold the names of the routines called."""
    called = set()

    def copying(name, routine):
        def call(*arrays, **options):
            called.add(name)
            return routine(*(np.array(array, order="F") for array in arrays), **options)

        return call

    for name in ["dpotrf", "dpotrs", "dpotri", "dpstrf", "dtrtri", "dlauum"]:
        monkeypatch.setattr(lapack, name, copying(name, getattr(lapack, name)))
    return called


def gram(size):
    """The data add almost nothing to the first equation."""
    columns = np.random.default_rng(size).normal(size=(2 * size, size))
    columns[:, 0] *= 1e-7
    return columns.T @ columns


@pytest.mark.parametrize("how", ["in place", "LAPACK copies", "strided output"])
def test_the_inverse_and_its_excess(how, monkeypatch):
    if how == "LAPACK copies":
        make_lapack_copy(monkeypatch)
    matrix = gram(9)
    out = np.zeros((9, 18))[:, ::2] if how == "strided output" else np.zeros((9, 9))
    excess = DefiniteCore(np.triu(matrix), np.ones(9)).invert(out)
    inverse = np.linalg.inv(matrix + np.eye(9))
    close(out, np.triu(inverse), atol=1e-14)
    close(excess, -np.diagonal(inverse @ matrix), atol=0)


def test_inverting_in_place_makes_no_copy():
    core, out = DefiniteCore(np.triu(gram(300)), np.ones(300)), np.zeros((300, 300))
    tracemalloc.start()
    try:
        core.invert(out)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < out.nbytes / 10


@pytest.mark.parametrize("method", ["reml", "ml", "minque", "henderson"])
def test_a_fit_is_the_same_when_lapack_copies(method, any_plan, monkeypatch):
    def components():
        fit = dl.mixed("y ~ C(rep)", messy(), random=f"{GCA} + {SCA}").fit(method)
        return fit.variance_components()[["estimate", "std_err"]].to_numpy()

    wanted = components()
    called = make_lapack_copy(monkeypatch)
    np.testing.assert_array_equal(components(), wanted)
    assert called


def test_the_rank_of_a_thousand_parents_with_one_cross_each():
    data = pd.DataFrame(itertools.product(range(30), range(30), (1, 2)), columns=["f", "m", "rep"])
    data = data.query("f != m")[:1450].assign(line=lambda d: 1000 + np.arange(len(d)), y=lambda d: np.cos(d.index))
    fit = dl.ols("y ~ C(rep) + gca(line, m)", pd.concat([data, data.assign(y=data["y"] ** 2)])).fit()
    assert fit.df_resid == len(data)
