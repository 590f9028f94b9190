"""The Hayman-Jinks analysis of a symmetric n × n table of means, whose pairs i ≤ j are a vector y.

Every component is a quadratic form y'Ay. With C the covariance of y, subtracting tr(AC) corrects it for error,
which in a balanced table gives the customary multiples of E.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from diallel._errors import DiallelError
from diallel._inference.delta import delta_method
from diallel._typing import Array

_COMPONENTS = ["D", "F", "H1", "H2", "h2", "E"]
_RATIOS = [
    "degree_of_dominance",
    "allele_balance",
    "dominant_to_recessive",
    "effective_factors",
    "narrow_heritability",
    "broad_heritability",
]


def square(values: Array) -> Array:
    size = math.isqrt(2 * len(values))
    table = np.zeros((size, size), dtype=values.dtype)
    table[np.triu_indices(size)] = table.T[np.triu_indices(size)] = values
    return table


def array_statistics(table: Array) -> tuple[Array, Array]:
    """Vr and Wr."""
    centred = table - table.mean(axis=1, keepdims=True)
    parents = np.diagonal(table) - np.diagonal(table).mean()
    return (centred**2).sum(axis=1) / (len(table) - 1), centred @ parents / (len(table) - 1)


def _between_arrays(values: Array) -> list[float]:
    """The line for arrays in a (blocks, arrays) table, tested against the interaction."""
    blocks, arrays = values.shape
    within = values - values.mean(axis=1, keepdims=True)
    means = within.mean(axis=0)
    df = (blocks - 1) * (arrays - 1)
    return [np.nan, np.nan, arrays - 1, df, blocks * means.var(ddof=1) / (((within - means) ** 2).sum() / df)]


def adequacy_tests(table: Array, blocks: Sequence[Array]) -> pd.DataFrame:
    vr, wr = array_statistics(table)
    df = len(table) - 2
    if df < 1:
        raise DiallelError("The regression of Wr on Vr needs at least 3 parents.")
    (of_v, both), (_, of_w) = np.cov(vr, wr)
    with np.errstate(divide="ignore", invalid="ignore"):
        slope = both / of_v
        unexplained = np.maximum(of_v * of_w - both**2, 0)
        intercept = wr.mean() - slope * vr.mean()
        error = np.sqrt(unexplained / df) / of_v
        height_error = error * np.sqrt((vr**2).mean())
        rows = {
            "slope = 0": [slope, error, 1, df, (slope / error) ** 2],
            "slope = 1": [slope, error, 1, df, ((slope - 1) / error) ** 2],
            "intercept = 0": [intercept, height_error, 1, df, (intercept / height_error) ** 2],
            "uniformity (t²)": [np.nan, np.nan, 1, df, df * (of_v - of_w) ** 2 / (4 * unexplained)],
        }
        if len(blocks) > 1:
            vr, wr = np.array([array_statistics(block) for block in blocks]).transpose(1, 0, 2)
            rows |= {
                "Wr - Vr between arrays": _between_arrays(wr - vr),
                "Wr + Vr between arrays": _between_arrays(wr + vr),
            }
    tests = pd.DataFrame(rows.values(), list(rows), ["estimate", "std_err", "df", "df_denom", "F"], dtype=float)
    return tests.assign(**{"PR(>F)": special.fdtrc(tests["df"], tests["df_denom"], tests["F"])})


def _forms(count: int) -> Array:
    """The matrices A of D, F, H1, H2 and h²."""
    cells = square(np.arange(count))
    n = len(cells)
    parents, arrays = np.zeros((2, n, count))
    parents[np.arange(n), np.diagonal(cells)] = 1
    arrays[np.arange(n)[:, None], cells] = 1 / n
    v1l1 = (np.diag(np.bincount(cells.ravel())) - n * arrays.T @ arrays) / (n * (n - 1))
    shift = arrays.mean(axis=0) - parents.mean(axis=0)
    parents = parents - parents.mean(axis=0)
    arrays = arrays - arrays.mean(axis=0)
    v0l0 = parents.T @ parents / (n - 1)
    v0l1 = arrays.T @ arrays / (n - 1)
    w0l01 = (parents.T @ arrays + arrays.T @ parents) / (2 * (n - 1))
    forms = v0l0, 2 * v0l0 - 4 * w0l01, v0l0 - 4 * w0l01 + 4 * v1l1, 4 * (v1l1 - v0l1), 4 * np.outer(shift, shift)
    return np.array(forms)


def _with_ratios(values: Array) -> Array:
    d, f, h1, h2, squared_sum, error = values
    additive = (d + h1 - h2 - f) / 2
    root = np.sqrt(4 * d * h1)
    total = additive + h2 / 4 + error
    dominance = [np.sqrt(h1 / d), h2 / (4 * h1), (root + f) / (root - f), squared_sum / h2]
    defined = [min(d, h1) > 0, min(h1, h2) > 0, min(d, h1) > 0 and root > abs(f), h2 > 0]
    return np.r_[values, np.where(defined, dominance, np.nan), additive / total, 1 - error / total]


def components(means: Array, covariance: Array, error: float, df: float) -> pd.DataFrame:
    """The components and ratios. If `error` is NaN they are uncorrected, and have no standard errors."""
    forms = _forms(len(means))
    means = means - means.mean()
    products = forms @ np.nan_to_num(covariance)
    bias = np.einsum("aii->a", products)
    slopes = forms @ means
    noise = np.einsum("aij,bji->ab", products, products, optimize=True)
    values, vectors = np.linalg.eigh(slopes @ np.nan_to_num(covariance) @ slopes.T - noise)
    sampling = np.pad(2 * noise + 4 * (vectors * np.maximum(values, 0)) @ vectors.T, (0, 1))
    from_error = np.r_[-bias, error]
    sampling += 2 * np.outer(from_error, from_error) / (df or np.nan)
    estimate, std_err = delta_method(_with_ratios, np.r_[slopes @ means - bias, error], sampling)
    return pd.DataFrame({"estimate": estimate, "std_err": std_err}, [*_COMPONENTS, *_RATIOS])
