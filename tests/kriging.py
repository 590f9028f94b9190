"""Predictions from covariance functions of two tables of rows. They share no code with the library."""

import itertools

import numpy as np
import pandas as pd


def same(column, other=None):
    return lambda a, b: 1.0 * (a[column].to_numpy()[:, None] == b[other or column].to_numpy())


def gca(a, b, kinship=None):
    if kinship is not None:
        return sum(kinship.loc[a[x], b[y]].to_numpy() for x in "fm" for y in "fm")
    return sum(same(x, y)(a, b) for x in "fm" for y in "fm")


def sca(a, b):
    return np.maximum(same("f")(a, b) * same("m")(a, b), same("f", "m")(a, b) * same("m", "f")(a, b))


def times(first, second):
    return lambda a, b: first(a, b) * second(a, b)


def slope(column):
    return lambda a, b: np.outer(a[column], b[column])


def grid(**levels):
    return pd.DataFrame(itertools.product(*levels.values()), columns=list(levels))


def predict(data, design, kernels, theta, rows, weights, counted=None):
    """The BLUP of Σ weight × row, of the `counted` kernels, and its error. `design` gives the fixed columns."""
    x, y, weights = design(data), data["y"].to_numpy(), np.asarray(weights, dtype=float)
    v = sum(t * kernel(data, data) for t, kernel in zip(theta, kernels, strict=False)) + theta[-1] * np.eye(len(y))
    own = [(theta[k], kernels[k]) for k in (range(len(kernels)) if counted is None else counted)]
    right = np.r_[sum(t * kernel(data, rows) for t, kernel in own) @ weights, weights @ design(rows)]
    prior = sum(t * weights @ kernel(rows, rows) @ weights for t, kernel in own)
    solution = np.linalg.lstsq(np.block([[v, x], [x.T, np.zeros((x.shape[1],) * 2)]]), right, rcond=1e-12)[0]
    return solution[: len(y)] @ y, np.sqrt(prior - solution @ right)
