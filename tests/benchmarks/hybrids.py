"""Hybrids predicted from markers: beside pysommer, and as the trial grows."""

import importlib.util
import sys

import numpy as np
import pandas as pd

import diallel as dl
from tests.benchmarks.structured_workloads import markers, trial
from tests.benchmarks.work import FORMULA, faster, in_fresh_process, peak_memory, timed
from tests.support import SHARED, close

TECHNOW = SHARED / "data" / "structured"
GROUPS = ["dent", "flint"]


def fit(formula, data, columns, pair):
    """From DataFrame and each group's matrix to variance_components()."""
    random = "gca({0}) + gca({1}) + sca({0}, {1})".format(*columns)
    results = dl.mixed(formula, data, random, relationship={"gca": pair, "sca": pair}).fit(progress=False)
    results.variance_components()
    assert results.converged
    return results


def against_pysommer():
    import pysommer

    data = pd.read_csv(TECHNOW / "technow.csv", dtype=dict.fromkeys(GROUPS, str))
    pair = tuple(pd.read_csv(TECHNOW / f"technow_kinship_{group}.csv", index_col=0).rename(str) for group in GROUPS)
    seconds, ours = timed(lambda: fit("GY ~ 1", data, GROUPS, pair))

    # pysommer is handed its matrices ready, with the covariance of the tested hybrids only.
    incidence = [np.eye(len(K))[K.index.get_indexer(data[group])] for K, group in zip(pair, GROUPS, strict=True)]
    dent, flint = (K.loc[data[group], data[group]].to_numpy() for K, group in zip(pair, GROUPS, strict=True))
    terms = {"Z": [*incidence, np.eye(len(data))], "K": [*(K.to_numpy() for K in pair), dent * flint]}
    theirs, peer = timed(lambda: pysommer.mmes(Y=data[["GY"]].to_numpy(), X=np.ones((len(data), 1)), **terms), 1)
    close(ours.variance_components()["estimate"], np.ravel(peer["theta"]), rtol=1e-3)
    return faster("REML, Technow's gca + sca, against pysommer", seconds, theirs, 15)


def measured(call):
    """The numbers that a function of this module returns in a fresh process."""
    code = f"from tests.benchmarks.hybrids import fit_and_predict, relate\nprint(*{call})"
    return np.array(in_fresh_process(code).split(), dtype=float)


def within_memory(work, seconds, memory):
    return work, seconds, np.nan, f"{memory:.2f} GB", "under 2 GB", memory < 2


def relate(lines, count):
    calls = np.random.default_rng(0).integers(3, size=(lines, count), dtype=np.int8)
    table = pd.DataFrame(calls, [f"P{k}" for k in range(lines)], copy=False)
    seconds, K = timed(lambda: dl.marker_relationship(table, parents_in="rows"), 1)
    close(np.diagonal(K).mean(), 4 / 3, rtol=0.01)  # the calls' variance, 2/3, over 2p(1 - p)
    return seconds, peak_memory()


def hybrids():
    if not TECHNOW.exists():
        print("Skipped pysommer: it needs ../shared/data/structured, which is not distributed.", file=sys.stderr)
    elif importlib.util.find_spec("pysommer") is None:
        print("Skipped pysommer: it is not installed. Run pip install pysommer.", file=sys.stderr)
    else:
        yield against_pysommer()
    yield within_memory("marker_relationship, 2,000 lines by 100,000 markers", *measured("relate(2000, 100_000)"))


def fit_and_predict(scale):
    data, calls = trial("hybrids", scale), markers(scale)
    females = int(np.ceil(0.6 * len(calls)))
    pair = tuple(dl.marker_relationship(group, parents_in="rows") for group in (calls[:females], calls[females:]))
    fitting, results = timed(lambda: fit(FORMULA, data, ["female", "male"], pair), 1)
    after_fit = peak_memory()
    predicting, table = timed(results.predict_crosses, 1)
    assert len(table) == len(pair[0]) * len(pair[1]) and np.isfinite(table[["estimate", "std_err"]]).all(axis=None)
    return table["tested"].sum(), fitting, after_fit, len(table), predicting, peak_memory()


def hybrids_at_scale(scales=(0.25, 0.5, 1.0)):
    for scale in scales:
        tested, fitting, after_fit, crosses, predicting, memory = measured(f"fit_and_predict({scale})")
        yield within_memory(f"REML, hybrids at scale {scale:g}: {tested:,.0f} tested", fitting, after_fit)
        yield within_memory(f"then predict_crosses(): {crosses:,.0f} with errors", predicting, memory)
