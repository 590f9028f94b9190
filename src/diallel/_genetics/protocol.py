"""What the genetics need from a fit."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol

import pandas as pd

from diallel._formula.components import Components
from diallel._formula.design import Design
from diallel._genetics.functions import Functions
from diallel._terms.blocks import Block
from diallel._typing import Array, Sparse

Aliases = Mapping[str, Sequence[Mapping[str, float]]]
"""A named analysis's names for effects. Each is one or more tables, stacked; a table is a weighted sum of terms."""

Tabulate = Callable[[Functions, pd.Index], pd.DataFrame]
"""Makes a table of estimates, tests and intervals, with these labels."""


class Estimates(NamedTuple):
    """Each function's value and error variance, NaN where it cannot be estimated; and its df."""

    value: Array
    variance: Array
    df: Array | float


class Fitted(Protocol):
    """One trait's fit, by any estimator."""

    design: Design
    aliases: Aliases

    @property
    def components(self) -> Components | None:
        """The names of the variances; None if no term is random."""

    @property
    def variances(self) -> Array:
        """Their values as predictions use them, none negative, with the residual ones last."""

    def solution(self, functions: Functions) -> Array:
        """The functions at one solution of the equations, estimable or not."""

    def estimate(self, functions: Functions) -> Estimates: ...

    def covariance(self, functions: Functions) -> Array:
        """The covariance of the errors of `solution`."""

    def allowance(self, functions: Functions) -> Array | float:
        """What estimating the variances adds to each error variance, where `df` does not allow for it."""

    def prior(self, weights: Mapping[Block, Sparse]) -> Array | float:
        """The variances of functions of the random effects, before the data."""

    def difference_df(self, functions: Functions, first: Array, second: Array) -> Array | float:
        """The df of functions[first] - functions[second]."""
