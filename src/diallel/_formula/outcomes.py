"""A trait of counts or proportions, checked, with its family and offset."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from diallel._errors import AssumptionWarning, DataWarning, DiallelError, choose, listing, warn
from diallel._estimation.families import Counts, Family, Logit, Probit
from diallel._formula.specification import Specification
from diallel._terms.words import words_of
from diallel._typing import Array

_LINKS: dict[str, dict[str, type[Family]]] = {
    "binomial": {"logit": Logit, "probit": Probit},
    "poisson": {"log": Counts},
    "negative_binomial": {"log": Counts},
}
_SPELLINGS = {"negativebinomial": "negative_binomial", "bernoulli": "binomial"}
_MISSING_CODES = [999, 9999, 99999]
_ROUNDED_PROPORTION = 0.000501
"""A proportion may be rounded to three decimals."""


@dataclass(frozen=True)
class Distribution:
    """A family and link by name. `alpha` is the dispersion: zero where there is none, and None to estimate it."""

    family: str
    link: str
    alpha: float | None

    @classmethod
    def of(cls, family: object, link: str | None, alpha: float | None) -> Distribution:
        """From a name, or from one of statsmodels' families."""
        if not isinstance(family, str):
            if link is not None and not isinstance(family, type):
                raise DiallelError("A family of statsmodels brings its own link. Leave link= out.")
            if not isinstance(family, type) and hasattr(family, "link"):
                link = type(family.link).__name__
                if alpha is not None and _alpha_of(family) not in (None, alpha):
                    raise DiallelError("The family has its own alpha, and dispersion= gives another. Give one.")
                alpha = _alpha_of(family) if alpha is None else alpha
            family = (family if isinstance(family, type) else type(family)).__name__
        name = family.lower().replace(" ", "_").replace("-", "_")
        name = _SPELLINGS.get(name, name)
        if name in ("gaussian", "normal"):
            raise DiallelError("A normal trait needs no family. Use dl.mixed.")
        choose("family", name, _LINKS)
        link = next(iter(_LINKS[name])) if link is None else str(link).lower()
        choose("link", link, _LINKS[name])
        if alpha is not None and (name != "negative_binomial" or not 0 <= alpha < np.inf):
            raise DiallelError("dispersion= is the α, zero or more, of family='negative_binomial'. Leave it out.")
        return cls(name, link, alpha if name == "negative_binomial" else 0.0)

    def __str__(self) -> str:
        held = (
            f", alpha held at {self.alpha:g}" if self.family == "negative_binomial" and self.alpha is not None else ""
        )
        return f"{self.family.replace('_', ' ')}, {self.link} link{held}"


def _alpha_of(family: object) -> float | None:
    alpha = getattr(family, "alpha", None)
    if alpha == 1:
        warn(
            "This NegativeBinomial holds alpha at 1, statsmodels' default. To estimate it, write "
            "family='negative_binomial'.",
            AssumptionWarning,
        )
    return alpha


@dataclass(frozen=True)
class Outcome:
    """The `rows` of the data that can be used, with their counts and offset. `empty` others had no trials."""

    rows: Array
    family: Family
    offset: Array
    empty: int
    has_failures: bool

    @property
    def is_binary(self) -> bool:
        return not isinstance(self.family, Counts) and bool((self.family.trials == 1).all())


def _refuse(spec: Specification, bad: Array, fault: str, remedy: str) -> None:
    if bad.any():
        raise DiallelError(f"{fault} in row {listing(spec.data.index[bad])}. {remedy}")


def _whole(spec: Specification, name: str, values: Array, remedy: str) -> Array:
    _refuse(spec, values < 0, f"{name!r} is negative", "Correct it or, if it means 'missing', blank it.")
    _refuse(spec, np.abs(values - np.round(values)) > 1e-6, f"{name!r} is not a whole number", remedy)
    return np.round(values)


def _proportions(spec: Specification, traits: Sequence[int], trials: Array) -> tuple[Array, Array]:
    name = spec.traits[traits[0]]
    values = spec.responses[:, traits[0]]
    trials = _whole(spec, "trials", trials, "Give the number of individuals in each row.")
    remedy = "With trials=, the trait is a proportion: write 'I(successes / total) ~ ...', or correct the row."
    _refuse(spec, values < 0, f"{name!r} is negative", "Correct it or, if it means 'missing', blank it.")
    _refuse(spec, values > 1, f"{name!r} is above 1, which is more successes than trials,", remedy)
    counts = np.round(values * trials)
    is_off = np.abs(values * trials - counts) > _ROUNDED_PROPORTION * trials
    _refuse(spec, is_off, f"{name!r} times trials is not a whole number", "Give the proportion unrounded.")
    if (trials > 1).any() and not ((values > 0) & (values < 1)).any():
        warn(f"{name!r} is always 0 or 1, and is read as none or all of the trials. {remedy}", DataWarning)
    return counts, np.where(trials == 0, 0.0, trials + 0 * counts)


def _successes(spec: Specification, traits: Sequence[int], trials: Array | None) -> tuple[Array, Array]:
    if len(traits) == 2:
        fault = f"The failures, {spec.traits[1]!r}, are negative, which is more successes than trials,"
        _refuse(spec, spec.responses[:, 1] < 0, fault, "Correct it or, if it means 'missing', blank it.")
        columns = zip(spec.traits, spec.responses.T, strict=True)
        counts, failures = (_whole(spec, name, values, "Give the numbers counted.") for name, values in columns)
        return counts, counts + failures
    if trials is not None:
        return _proportions(spec, traits, trials)
    remedy = "Write 'successes + failures ~ ...', or give a proportion's totals as trials=."
    counts = _whole(spec, spec.traits[traits[0]], spec.responses[:, traits[0]], remedy)
    _refuse(spec, counts > 1, f"{spec.traits[traits[0]]!r} is above 1, which is more successes than trials,", remedy)
    return counts, np.ones(len(counts))


def _counts(spec: Specification, traits: Sequence[int], trials: Array | None) -> tuple[Array, Array]:
    if trials is not None:
        raise DiallelError("trials= goes with family='binomial'. For counts over unequal effort, give exposure=.")
    remedy = "Give the count itself, and the area, time or number of plants behind it as exposure=."
    counts = _whole(spec, spec.traits[traits[0]], spec.responses[:, traits[0]], remedy)
    is_code = np.isin(counts, _MISSING_CODES)
    wild = is_code & (counts > 4 * np.nanmax(counts[~is_code], initial=0))
    if wild.any():
        warn(
            f"{spec.traits[traits[0]]!r} is {counts[wild][0]:.0f} in row {listing(spec.data.index[wild])}, far from "
            "all the other counts. It is analysed as it stands. If it means 'missing', blank it.",
            DataWarning,
        )
    return counts, np.ones(len(counts))


def total_offset(index: pd.Index, offset: Array | None, exposure: Array | None) -> Array | float:
    """offset + log(exposure), for rows with these labels."""
    total: Array | float = 0.0 if offset is None else offset
    if exposure is None:
        return total
    if (exposure <= 0).any():
        raise DiallelError(f"The exposure is not positive in row {listing(index[exposure <= 0])}. Drop those rows.")
    return total + np.log(exposure)


def _is_like_totals(name: str, values: Array) -> bool:
    return not np.ptp(values) or bool({"n", "total", "trials", "size"} & set(words_of(name)))


def are_successes_and_failures(spec: Specification, distribution: Distribution, trials: Array | None) -> bool:
    """Whether the left of the formula is the two columns of one binomial trait, and not two traits."""
    if distribution.family != "binomial" or len(spec.traits) != 2:
        return False
    values = spec.responses[~np.isnan(spec.responses).any(axis=1)]
    if trials is not None and (values > 1).any():
        if np.allclose(np.nan_to_num(spec.responses.sum(axis=1) - trials), 0):
            raise DiallelError("Two columns, of successes and failures, give the trials. Leave trials= out.")
        raise DiallelError(
            f"{listing(spec.traits)} do not add up to trials=, so they are two traits, and each must lie between 0 "
            "and 1. Write counts of successes as proportions, as in I(alive / n) + I(healthy / n)."
        )
    if (
        trials is None
        and len(values)
        and (values[:, 0] <= values[:, 1]).all()
        and _is_like_totals(spec.traits[1], values[:, 1])
    ):
        warn(
            f"{spec.traits[1]!r} is read as the number of failures. If it is the total, write "
            f"I({spec.traits[0]} / {spec.traits[1]}), and give it as trials=.",
            AssumptionWarning,
        )
    elif trials is None and np.isin(values, (0, 1)).mean() > 0.95 and np.mean(values.sum(axis=1) != 1) > 0.05:
        warn(
            f"{listing(spec.traits)} are read as the successes and the failures of one trait. If they are two traits "
            "of 0 and 1, say trials=1.",
            AssumptionWarning,
        )
    return trials is None


def read_outcome(
    spec: Specification,
    traits: Sequence[int],
    distribution: Distribution,
    trials: Array | None,
    offset: Array | None,
    exposure: Array | None,
) -> Outcome:
    """Of one trait, or of successes and failures. The last three have a value for each row of the data."""
    is_binomial = distribution.family == "binomial"
    if exposure is not None and is_binomial:
        raise DiallelError("exposure= goes with counts. For a binomial trait, give trials= or offset=.")
    counts, totals = (_successes if is_binomial else _counts)(spec, traits, trials)
    shift = total_offset(spec.data.index, offset, exposure) + np.zeros(len(counts))
    rows = spec.rows_of(*traits)
    rows = rows[~np.isnan(counts + totals + shift)[rows]]
    empty = rows[totals[rows] == 0]
    rows = rows[totals[rows] > 0]
    if len(empty):
        warn(f"Row {listing(spec.data.index[empty])} has no trials, so it says nothing and is left out.", DataWarning)
    if not counts[rows].any() or (is_binomial and (counts == totals)[rows].all()):
        kind = "failure" if counts[rows].any() else "success" if is_binomial else "count above zero"
        raise DiallelError(
            f"{spec.traits[traits[0]]!r} has no {kind} in the rows that the model can use, so nothing varies."
        )
    family = _LINKS[distribution.family][distribution.link](counts[rows], totals[rows])
    return Outcome(rows, family, shift[rows], len(empty), len(traits) == 2)
