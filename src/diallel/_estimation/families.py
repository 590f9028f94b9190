"""The distributions of a row given its linear predictor."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from diallel._typing import Array

_LARGEST_LOG = 100.0


class Derivatives(NamedTuple):
    """s, w and dw/dη for each row."""

    score: Array
    weight: Array
    weight_slope: Array


@dataclass(frozen=True, eq=False)
class Family:
    """Observed `counts`, each out of so many `trials` (1 for counts with no limit). Means are those of one trial."""

    counts: Array
    trials: Array

    def mean(self, eta: Array) -> Array:
        raise NotImplementedError

    def mean_slope(self, eta: Array) -> Array:
        raise NotImplementedError

    def variance(self, eta: Array, alpha: Array | float) -> Array:
        """That of one trial."""
        raise NotImplementedError

    def link_variance(self, mean: Array, alpha: Array) -> Array | float:
        """What the distribution adds to the variance of one trial, on the scale of η."""
        raise NotImplementedError

    def rough_predictor(self) -> Array:
        """Each row's η from its own count."""
        raise NotImplementedError

    def kernel(self, eta: Array, alpha: float) -> Array:
        """The part of ℓ that depends on η."""
        raise NotImplementedError

    def constant(self, alpha: float) -> float:
        """The rest of ℓ, summed over the rows."""
        raise NotImplementedError

    def saturated(self, alpha: float) -> Array:
        """The greatest `kernel` that each row can have."""
        raise NotImplementedError

    def derivatives(self, eta: Array, alpha: float) -> Derivatives:
        raise NotImplementedError

    def by_dispersion(self, eta: Array, alpha: float) -> tuple[Array, Array, Array]:
        """The derivatives of ℓ, s and w by α."""
        zeros = np.zeros(len(eta))
        return zeros, zeros, zeros

    def draw(self, eta: Array, alpha: float, rng: np.random.Generator) -> Array:
        raise NotImplementedError


class Binomial(Family):
    @cached_property
    def failures(self) -> Array:
        return self.trials - self.counts

    def variance(self, eta: Array, alpha: Array | float) -> Array:
        return self.mean(eta) * self.mean(-eta)

    def constant(self, alpha: float) -> float:
        return float(-(np.log1p(self.trials) + special.betaln(self.counts + 1, self.failures + 1)).sum())

    def saturated(self, alpha: float) -> Array:
        share = self.counts / self.trials
        return special.xlogy(self.counts, share) + special.xlogy(self.failures, 1 - share)

    def draw(self, eta: Array, alpha: float, rng: np.random.Generator) -> Array:
        return rng.binomial(self.trials.astype(np.int64), self.mean(eta))


class Logit(Binomial):
    def mean(self, eta: Array) -> Array:
        return special.expit(eta)

    def mean_slope(self, eta: Array) -> Array:
        return self.variance(eta, 0.0)

    def link_variance(self, mean: Array, alpha: Array) -> float:
        return np.pi**2 / 3

    def rough_predictor(self) -> Array:
        return special.logit((self.counts + 0.5) / (self.trials + 1))

    def kernel(self, eta: Array, alpha: float) -> Array:
        return self.counts * special.log_expit(eta) + self.failures * special.log_expit(-eta)

    def derivatives(self, eta: Array, alpha: float) -> Derivatives:
        p = special.expit(eta)
        q = special.expit(-eta)
        weight = self.trials * p * q
        return Derivatives(self.counts * q - self.failures * p, weight, weight * (q - p))


def _probit_success(eta: Array) -> Derivatives:
    ratio = np.sqrt(2 / np.pi) / special.erfcx(-np.minimum(eta, 30) / np.sqrt(2))  # φ / Φ
    weight = ratio * (eta + ratio)
    return Derivatives(ratio, weight, ratio * (1 - weight) - weight * (eta + ratio))


class Probit(Binomial):
    def mean(self, eta: Array) -> Array:
        return special.ndtr(eta)

    def mean_slope(self, eta: Array) -> Array:
        return np.exp(-0.5 * eta**2) / np.sqrt(2 * np.pi)

    def link_variance(self, mean: Array, alpha: Array) -> float:
        return 1.0

    def rough_predictor(self) -> Array:
        return special.ndtri((self.counts + 0.5) / (self.trials + 1))

    def kernel(self, eta: Array, alpha: float) -> Array:
        return self.counts * special.log_ndtr(eta) + self.failures * special.log_ndtr(-eta)

    def derivatives(self, eta: Array, alpha: float) -> Derivatives:
        up = _probit_success(eta)
        down = _probit_success(-eta)
        return Derivatives(
            self.counts * up.score - self.failures * down.score,
            self.counts * up.weight + self.failures * down.weight,
            self.counts * up.weight_slope - self.failures * down.weight_slope,
        )


def _rising(counts: Array, alpha: float) -> tuple[Array, Array]:
    """Σ log(1 + αj) over j < count, and its derivative by α; by series where the gamma functions would cancel."""
    first = counts * (counts - 1) / 2
    second = first * (2 * counts - 1) / 3
    third = first**2
    value = alpha * (first - alpha * (second / 2 - alpha * third / 3))
    slope = first - alpha * (second - alpha * third)
    far = alpha * counts > 1e-3
    if far.any():
        y = counts[far]
        size = 1 / alpha
        value[far] = special.gammaln(y + size) - special.gammaln(size) + y * np.log(alpha)
        slope[far] = size * (y - size * (special.digamma(y + size) - special.digamma(size)))
    return value, slope


class Counts(Family):
    """Negative binomial, with variance μ + αμ² and the log link. It is Poisson at α = 0."""

    def mean(self, eta: Array) -> Array:
        return np.exp(np.minimum(eta, _LARGEST_LOG))

    def mean_slope(self, eta: Array) -> Array:
        return self.mean(eta)

    def variance(self, eta: Array, alpha: Array | float) -> Array:
        mean = self.mean(eta)
        return mean * (1 + alpha * mean)

    def link_variance(self, mean: Array, alpha: Array) -> Array:
        return np.log1p(1 / mean + alpha)

    def rough_predictor(self) -> Array:
        return np.log(self.counts + 0.5)

    def _normaliser(self, mean: Array, alpha: float) -> Array:
        return (self.counts + 1 / alpha) * np.log1p(alpha * mean) if alpha else mean

    def kernel(self, eta: Array, alpha: float) -> Array:
        return self.counts * np.minimum(eta, _LARGEST_LOG) - self._normaliser(self.mean(eta), alpha)

    def constant(self, alpha: float) -> float:
        return float((_rising(self.counts, alpha)[0] - special.gammaln(self.counts + 1)).sum())

    def saturated(self, alpha: float) -> Array:
        return special.xlogy(self.counts, self.counts) - self._normaliser(self.counts, alpha)

    def derivatives(self, eta: Array, alpha: float) -> Derivatives:
        mean = self.mean(eta)
        stretch = 1 + alpha * mean
        weight = mean * (1 + alpha * self.counts) / stretch**2
        return Derivatives((self.counts - mean) / stretch, weight, weight * (2 / stretch - 1))

    def by_dispersion(self, eta: Array, alpha: float) -> tuple[Array, Array, Array]:
        mean = self.mean(eta)
        (score, weight, _) = self.derivatives(eta, alpha)
        x = alpha * mean
        shrunk = mean / (1 + alpha * mean)
        wide = np.maximum(x, 1e-4)
        curve = np.where(x < 1e-4, 0.5 - x * (2 / 3 - 0.75 * x), (np.log1p(wide) - wide / (1 + wide)) / wide**2)
        height = _rising(self.counts, alpha)[1] - self.counts * shrunk + mean**2 * curve
        return height, -score * shrunk, weight * (self.counts / (1 + alpha * self.counts) - 2 * shrunk)

    def draw(self, eta: Array, alpha: float, rng: np.random.Generator) -> Array:
        return rng.poisson(self.mean(eta) * (rng.gamma(1 / alpha, alpha, len(eta)) if alpha else 1.0))
