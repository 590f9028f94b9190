"""Tables stacked by trait or by pair of traits, for fits and for their jackknives."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import pandas as pd

from diallel._errors import AssumptionWarning, DiallelError, TooLargeError, each_warning_once, listing, warn
from diallel._progress import bars, track

PAIR_LIMIT = 20_000


class ByTrait:
    """Tables of one trait after another, stacked under the traits' names."""

    traits: Sequence[str]
    _progress = True

    def __getitem__(self, trait: str) -> Any:
        raise NotImplementedError

    def __iter__(self) -> Iterator[str]:
        return iter(self.traits)

    def __len__(self) -> int:
        return len(self.traits)

    def _stacked(self, method: str, *args: Any, **kwargs: Any) -> pd.DataFrame:
        with each_warning_once(), bars(self._progress):
            tables = {name: getattr(self[name], method)(*args, **kwargs) for name in track(self.traits, "Traits")}
        return pd.concat(tables, names=["trait"])

    def get_effects(self, term: str, **options: Any) -> pd.DataFrame:
        """Each trait's effects of a term."""
        return self._stacked("get_effects", term, **options)

    def ratios(self, **options: Any) -> pd.DataFrame:
        """Each trait's shares of its phenotypic variance."""
        return self._stacked("ratios", **options)

    def genetic_parameters(self, *args: Any, **options: Any) -> pd.DataFrame:
        """Each trait's genetic parameters."""
        return self._stacked("genetic_parameters", *args, **options)

    def _by_pair(self, table: Callable[[str, str], pd.DataFrame], traits: Sequence[str] | None) -> pd.DataFrame:
        traits = self.traits if traits is None else list(traits)
        if len(traits) * (len(traits) - 1) > 2 * PAIR_LIMIT:
            raise TooLargeError(
                f"{len(traits):,} traits make over {PAIR_LIMIT:,} pairs. Name those wanted in traits=[...]."
            )
        if len(traits) < 2:
            raise DiallelError("Name at least two traits.")
        pairs = list(itertools.combinations(traits, 2))
        with bars(self._progress):
            tables = {pair: table(*pair) for pair in track(pairs, "Pairs of traits")}
        return pd.concat(tables, names=["trait_1", "trait_2", "term"])


def checked_correlations(table: pd.DataFrame) -> pd.DataFrame:
    outside = table.index[table["estimate"].abs() > 1 + 1e-6]
    if len(outside):
        warn(
            f"The correlation in {listing(dict.fromkeys(key[-1] for key in outside))} lies outside -1 to 1, as a "
            "ratio of imprecise estimates can. It is reported as it is; see its standard error.",
            AssumptionWarning,
        )
    return table
