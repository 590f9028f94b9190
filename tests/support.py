"""Trials for the tests: simulated ones, and other people's, which are read in place."""

import contextlib
import itertools
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import strategies as st

import diallel as dl

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
GCA, SCA, RECIP = "gca(f, m)", "sca(f, m)", "recip(f, m)"
ZHU_WEIR = "gca(dam, sire) + sca(dam, sire) + sexlinked(dam, sire, sex) + maternal(dam)"

seeds = st.integers(0, 10**6)
methods = st.sampled_from([1, 2, 3, 4])


def shared(name):
    path = SHARED / name
    if not path.exists():
        pytest.skip(f"needs ../shared/{name}, which is not distributed")
    return path


def public(name):
    return dl.read(shared(f"data/public/{name}.csv"))


def close(actual, expected, atol=1e-8, rtol=1e-7):
    np.testing.assert_allclose(np.asarray(actual, dtype=float), np.asarray(expected, dtype=float), rtol=rtol, atol=atol)


def printed(actual, text):
    """Agreement with numbers as printed: half a unit of the last digit, allowing that some were rounded twice."""
    words, actual = text.split(), np.ravel(actual)
    assert len(words) == len(actual)
    for value, word in zip(actual, words, strict=True):
        assert abs(value - float(word)) <= 0.55 * 10.0 ** -len(word.partition(".")[2]), f"{actual} is not {text}"


@contextlib.contextmanager
def quietly(category=dl.DiallelWarning):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", category)
        yield


def crosses(parents, method):
    pairs = itertools.product(range(parents), repeat=2)
    return [(i, j) for i, j in pairs if (method in (1, 3) or i <= j) and (method in (1, 2) or i != j)]


def trial(parents=6, method=1, reps=2, envs=1, seed=0, lost_crosses=0.0, lost_plots=0.0):
    """Columns env, rep, f, m, sex, w and the traits y and z. Parents are P1, P2, ..."""
    rng = np.random.default_rng(seed)
    cells = crosses(parents, method)
    cells = [cells[k] for k in np.sort(rng.permutation(len(cells))[round(lost_crosses * len(cells)) :])]
    env, rep, i, j = np.array([(e, r, *c) for e in range(envs) for r in range(reps) for c in cells]).T
    data = pd.DataFrame({"env": [f"E{k + 1}" for k in env], "rep": rep + 1})
    data = data.assign(f=[f"P{k + 1}" for k in i], m=[f"P{k + 1}" for k in j])
    data = data.assign(sex=rng.choice(["M", "F"], len(data)), w=rng.uniform(0.5, 2, len(data)))

    def trait():
        g, ge = rng.normal(0, 2, parents), rng.normal(0, 1, (envs, parents))
        s, r = rng.normal(0, 1.5, (2, parents, parents))
        low, high = np.minimum(i, j), np.maximum(i, j)
        value = (
            g[i] + g[j] + ge[env, i] + ge[env, j] + s[low, high] + np.sign(j - i) * r[low, high] * (method in (1, 3))
        )
        return 20 + value + rng.normal(0, 1, (envs, reps))[env, rep] + 3 * env + rng.normal(size=len(i))

    data["y"] = trait()
    data["z"] = 0.6 * data["y"] + trait()
    return data.iloc[np.sort(rng.permutation(len(data))[round(lost_plots * len(data)) :])].reset_index(drop=True)


def messy(seed=0, method=1, parents=6, **options):
    return trial(parents, method, seed=seed, **{"lost_crosses": 0.15, "lost_plots": 0.15, "reps": 3, **options})


def factorial(lines=5, testers=3, reps=3, seed=0):
    data = trial(lines + testers, 4, reps, seed=seed)
    is_line = {f"P{k + 1}" for k in range(lines)}
    return data[data["f"].isin(is_line) & ~data["m"].isin(is_line)].reset_index(drop=True)


def disconnected(sets=3, parents=5, seed=0, **options):
    parts = [trial(parents, 4, seed=seed + k, **options).assign(set=f"S{k}") for k in range(sets)]
    data = pd.concat(parts, ignore_index=True)
    return data.assign(f=data["set"] + data["f"], m=data["set"] + data["m"])
