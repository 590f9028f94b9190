"""A Poisson mixed model beside glmer, and at ten times the rows."""

import numpy as np

import diallel as dl
from tests.benchmarks.structured_workloads import trial
from tests.benchmarks.work import FORMULA, SEEDS, faster_over_seeds, in_r, time_and_memory, timed
from tests.benchmarks.workloads import GCA, SCA

RANDOM = ["env:block", GCA, SCA, f"env:{GCA}", f"env:{SCA}"]


def fit(data):
    """From DataFrame and formula to the estimates. The glmer script takes no second derivatives either."""
    results = dl.glmm(FORMULA, data, RANDOM, "poisson").fit(progress=False)
    assert results.converged
    return results


def beside_glmer(seed):
    data = trial("counts", seed=seed)
    peer = in_r("lme4_structured.R", data, "counts")
    seconds, ours = timed(lambda: fit(data))
    assert abs(ours.llf - peer["loglik"]) < 0.05, (ours.llf, peer["loglik"])
    return seconds, timed(lambda: fit(data).variance_components())[0], peer["seconds"]


def counts():
    times = np.array([beside_glmer(seed) for seed in SEEDS])
    yield faster_over_seeds("Laplace, counts, against glmer", times[:, [0, 2]])
    yield faster_over_seeds("the same, with standard errors", times[:, 1:])


def counts_at_scale():
    setup = "from tests.benchmarks.counts import fit, trial\ndata = trial('counts', {})"
    base, _ = time_and_memory(setup.format(1.0), "fit(data)", 3)
    seconds, memory = time_and_memory(setup.format(10.0), "fit(data)", 1)
    result = f"{seconds / base:.1f} times the time, {memory:.2f} GB"
    yield "Laplace, counts at scale 10, against scale 1", seconds, base, result, "under 4 GB", memory < 4
