"""Inverting matrices of information, whose parameters differ by orders of magnitude."""

from __future__ import annotations

import numpy as np

from diallel._typing import Array

FLAT = 1e-9
"""On a unit diagonal, an eigenvalue below this is no information."""


def scaled_spectrum(matrix: Array) -> tuple[Array, Array]:
    """The eigenvalues of the matrix scaled to a unit diagonal, and its eigenvectors scaled back."""
    diagonal = np.abs(np.diagonal(matrix))
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    return values, vectors / scale[:, None]


def is_definite(matrix: Array) -> bool:
    return bool((np.diagonal(matrix) > 0).all() and scaled_spectrum(matrix)[0].min(initial=1) > FLAT)


def inverse_root(matrix: Array) -> Array:
    """R with RR' the inverse, over the directions that have information."""
    values, vectors = scaled_spectrum(matrix)
    return vectors[:, values > FLAT] / np.sqrt(values[values > FLAT])


def covariance_along(directions: Array, information: Array) -> Array:
    """That of estimates which can move only in these directions."""
    root = directions @ inverse_root(directions.T @ information @ directions)
    return root @ root.T
