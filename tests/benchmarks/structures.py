"""Covariance structures beside lme4 and beside our plain fit, and at ten times the rows."""

import functools

import numpy as np

import diallel as dl
from tests.benchmarks.structured_workloads import trial
from tests.benchmarks.work import FORMULA, SEEDS, costs, faster_over_seeds, in_r, time_and_memory, timed
from tests.benchmarks.workloads import GCA, SCA

PLAIN = [GCA, SCA, f"env:{GCA}"]
MODELS = {
    "traits": {"formula": "y + y2 + y3 ~ C(env)", "random": PLAIN, "multivariate": True},
    "sites": {"random": [f"us(env):{GCA}", SCA, f"env:{SCA}"]},
    "field": {"random": PLAIN, "residual": "ar1(row):ar1(col)", "residual_by": "env"},
}

workload = functools.cache(trial)


def fit(data, formula=FORMULA, **options):
    """From DataFrame and formula to variance_components()."""
    results = dl.mixed(formula, data, **options).fit(progress=False)
    results.variance_components()
    assert results.converged
    return results


def beside_lme4(name, seed):
    data = workload(name, seed=seed)
    peer = in_r("lme4_structured.R", data, name)
    seconds, ours = timed(functools.partial(fit, data, **MODELS[name]))
    # lme4 can stop a little short of a singular maximum.
    assert -1e-4 <= ours.llf - peer["loglik"] < 0.05, (name, ours.llf, peer["loglik"])
    return seconds, peer["seconds"]


def structures():
    for name in ("traits", "sites"):
        yield faster_over_seeds(f"REML, {name}, against lme4", [beside_lme4(name, seed) for seed in SEEDS])

    data = workload("field")
    seconds, ours = timed(lambda: fit(data, **MODELS["field"]), 3)
    base, plain = timed(lambda: fit(data, random=PLAIN, residual_by="env"))
    assert ours.llf > plain.llf
    yield costs("REML, field, against our fit without AR1", seconds, base, 10)

    data = workload("sites", envs=20)
    seconds, _ = timed(lambda: fit(data, random=[f"fa(env, 2):{GCA}", SCA, f"env:{SCA}"]), 1)
    yield "REML, sites with 20 environments and fa(2)", seconds, np.nan, f"{seconds:.1f} s", "under 60 s", seconds < 60


def at_scale(name, scale, repeats):
    setup = f"from tests.benchmarks.structures import MODELS, fit, workload\ndata = workload({name!r}, {scale})"
    return time_and_memory(setup, f"fit(data, **MODELS[{name!r}])", repeats)


def structures_at_scale():
    for name in MODELS:
        (base, _), (seconds, memory) = at_scale(name, 1.0, 3), at_scale(name, 10.0, 1)
        result = f"{seconds / base:.1f} times the time, {memory:.2f} GB"
        yield f"REML, {name} at scale 10, against scale 1", seconds, base, result, "under 4 GB", memory < 4
