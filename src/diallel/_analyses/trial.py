"""What the named analyses share: a call's columns and crosses, and the model that its terms make."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from diallel._errors import DiallelError, EstimabilityWarning, choose, listing, warn
from diallel._fitted.analysis import Analysis
from diallel._formula.specification import Specification, as_frame, require_columns
from diallel._formula.text import quote
from diallel._models.base import Model
from diallel._models.mixed import DiallelMixedLM
from diallel._models.mixed_results import DiallelMixedLMResults
from diallel._models.ols import DiallelOLS
from diallel._models.ols_results import DiallelOLSResults
from diallel._models.traits import build_model
from diallel._saving.records import Recipe
from diallel._terms.crosses import Crosses
from diallel._terms.labels import Column, Labels
from diallel._typing import Array, Data

Traits = str | Sequence[str]
Fixed: TypeAlias = DiallelOLS[DiallelOLSResults]
Mixed: TypeAlias = DiallelMixedLM[DiallelMixedLMResults]


class Trial:
    """One call of a named analysis. `parents` and `columns` map its arguments to columns; `options` are the rest."""

    def __init__(
        self, entry: str, data: Data, trait: Traits, parents: dict[str, str], columns: dict[str, Any], **options: object
    ) -> None:
        if isinstance(data, str):
            raise DiallelError(
                f"The data come first, and there is no formula: {entry}(data, trait, {', '.join(parents)})."
            )
        self.data, self.columns = as_frame(data), columns
        self.traits = list(trait) if isinstance(trait, list | tuple) else [trait]
        self.female, self.male = parents.values()
        named = [*self.traits, self.female, self.male, *(name for name in columns.values() if name is not None)]
        require_columns(self.data, *named)
        repeated = {name for name in named if named.count(name) > 1}
        if repeated or None in named:
            raise DiallelError(
                f"{entry}() needs a different column for each argument; see {listing(repeated or [None])}."
            )
        self._recipe = Recipe(entry, {"data": self.data, "trait": self.traits, **parents, **columns, **options})
        self.notes: list[str] = []
        self.layout_terms: list[str] = []

    def column(self, name: Hashable) -> Column:
        return Column.of(str(name), self.data[name])

    @property
    def _usable(self) -> Array:
        """The rows that have a trait and every other column."""
        usable = self.data[self.traits].notna().any(axis=1).to_numpy()
        for name in (self.female, self.male, *(name for name in self.columns.values() if name is not None)):
            usable = usable & (self.column(name).codes >= 0)
        if not usable.any():
            raise DiallelError(f"No row has {listing(self.traits)} and both parents. Look for a column that is empty.")
        return usable

    @cached_property
    def crosses(self) -> Crosses:
        usable = self._usable
        return Crosses.of(self.column(self.female)[usable], self.column(self.male)[usable])

    @property
    def has_reciprocals_together(self) -> bool:
        """Whether some pair was grown both ways round in one environment."""
        whole, env = self.crosses, self.columns["env"]
        if env is None:
            return bool(whole.pairs[2].any())
        column = self.column(env)[self._usable]
        sites = Labels(column.present).encode(column)
        each = (Crosses(whole.parents, whole.female[sites == k], whole.male[sites == k]) for k in np.unique(sites))
        return any(crosses.pairs[2].any() for crosses in each)

    def caution(self, text: str) -> None:
        """A warning, which the summary repeats."""
        self.notes.append(text)
        warn(text, EstimabilityWarning)

    def splits_reciprocals(self) -> bool:
        """Whether rgca and rsca are of use. If not, recip fits the same values, and leaves the other pairs alone."""
        if self.crosses.has_stray_reciprocals:
            self.caution(
                f"Only the pairs {listing(self.crosses.both_ways(), 12)} were crossed both ways, too few to give the "
                "parents maternal effects. Their reciprocals are pooled for gca and sca, each way round with equal "
                "weight, and get_effects('recip') has their differences."
            )
        return not self.crosses.has_stray_reciprocals

    @property
    def is_self(self) -> Array:
        pair = self.column(self.female), self.column(self.male)
        female, male = map(Labels.of_parents(pair).encode, pair)
        return (female == male) & (female >= 0)

    def drop_selfs(self) -> None:
        selfs = self.is_self
        if selfs.all():
            raise DiallelError("The data hold selfs and no crosses. Check the columns of the parents.")
        self.data = self.data[~selfs]
        vars(self).pop("crosses", None)
        self.notes.append(f"The {selfs.sum()} rows of selfs are left out.")

    def require_selfs(self, analysis: str) -> None:
        if not len(self.crosses.selfed) or not len(self.crosses.pairs[0]):
            raise DiallelError(
                f"{analysis} needs crosses and the parents themselves, as rows with the same {self.female} and "
                f"{self.male}. For crosses alone, use dl.griffing."
            )

    def term(self, name: str, options: str = "") -> str:
        return f"{name}({quote(self.female)}, {quote(self.male)}{options})"

    def term_if(self, df: int, name: str, options: str = "") -> dict[str, str]:
        """A term under its name; or nothing, with a warning, if the design leaves it no degrees of freedom."""
        if df > 0:
            return {name: self.term(name, options)}
        self.caution(f"There are too few crosses to estimate {name}, so it is left out.")
        return {}

    def heterosis_terms(self) -> dict[str, str]:
        """The parts of sca, by name, for which the design has degrees of freedom."""
        crosses = self.crosses.without_selfs()
        parts = {"heterosis": 1, "parent_heterosis": crosses.gca_df, "specific_heterosis": crosses.sca_df}
        return {name: term for name, df in parts.items() for term in self.term_if(df, name).values()}

    def blocks(self) -> list[str]:
        return [] if self.columns["block"] is None else [f"C({quote(self.columns['block'])})"]

    def _specification(self, fixed: Sequence[str], random: Sequence[str] = ()) -> Specification:
        formula = f"{' + '.join(map(quote, self.traits))} ~ {' + '.join(fixed) or 1}"
        return Specification(formula, self.data, {}, random=random or None, layout_terms=self.layout_terms)

    def model(self, kind: type[Model], analysis: Analysis, fixed: Sequence[str], random: Sequence[str] = ()) -> Model:
        return build_model(kind, self._specification(fixed, random), self._recipe, replace(analysis, notes=self.notes))

    def _environment(self, env_model: str) -> str | None:
        """The environments' term, if there are any."""
        choose("env_model", env_model, ("fixed", "random"))
        env = self.columns["env"]
        if env is None and env_model == "random":
            raise DiallelError("env_model='random' needs the column of the environments, as env=.")
        if env is not None and len(self.column(env).present) < 2:
            raise DiallelError(f"Column {env!r} holds one environment. Leave env= out.")
        return None if env is None else f"C({quote(env)})"

    def combining_ability_model(
        self, analysis: Analysis, genetic: Sequence[str], model: str, env_model: str
    ) -> Fixed | Mixed:
        """Environments, blocks within them, the genetic terms, and their interactions with environments."""
        choose("model", model, ("fixed", "random"))
        site = self._environment(env_model)
        layout, interactions = self.blocks(), []
        if site:
            layout = [site, *(f"{site}:{term}" for term in layout)]
            interactions = [f"{site}:{term}" for term in genetic]
        terms = [*layout, *genetic, *interactions]

        sampled: set[str] = set()
        if env_model == "random":
            sampled.update(layout, interactions)
        if model == "random":
            sampled.update(genetic, interactions)
        fixed = [term for term in terms if term not in sampled]
        random = [term for term in terms if term in sampled]
        if not random:
            return self.model(DiallelOLS, analysis, fixed)

        # The table keeps the customary order of the terms, whichever of them are random.
        order = [[*fixed, *random].index(term) for term in terms]
        return self.model(DiallelMixedLM, replace(analysis, method="henderson", order=order), fixed, random)
