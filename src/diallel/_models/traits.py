"""Several traits in one model. Traits that are missing in the same rows share one design."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from diallel._errors import DiallelError, TooLargeError, each_warning_once, suggestion
from diallel._fitted.analysis import PLAIN, Analysis
from diallel._formula.design import Design
from diallel._formula.specification import Specification
from diallel._models.base import FormulaModel, Model
from diallel._models.hints import UNFITTED, hinted_attribute
from diallel._models.multi_results import MultiTraitResults
from diallel._saving.records import Reached, Recipe, shallow_copy
from diallel._terms.relationship import Related


def build_model(
    model_class: type[Model],
    spec: Specification,
    recipe: Recipe,
    analysis: Analysis = PLAIN,
    relationship: Mapping[str, Related] | None = None,
) -> Model:
    """The model of the specification's trait, or of its several traits, which is typed as one trait's."""
    if len(spec.traits) == 1:
        return model_class._of(Design(spec, spec.rows_of(0), relationship), 0, analysis, recipe)
    return cast(Model, MultiTraitModel(model_class, spec, recipe, analysis, relationship))


class MultiTraitModel:
    """One model for several traits. ``model[trait]`` is a trait's own model, on all the rows that have that trait."""

    def __init__(
        self,
        model_class: type[FormulaModel],
        spec: Specification,
        recipe: Recipe,
        analysis: Analysis,
        relationship: Mapping[str, Related] | None,
    ) -> None:
        self.traits, self.formula, self.random = spec.traits, spec.formula, spec.random
        self._class, self._spec, self._recipe = model_class, spec, recipe
        self._analysis, self._relationship = analysis, relationship
        self._position = {name: k for k, name in enumerate(self.traits)}
        self._designs: dict[bytes, Design] = {}
        groups: dict[bytes, list[int]] = {}
        for k, pattern in enumerate(np.packbits(np.isnan(spec.responses[spec.complete]).T, axis=1)):
            groups.setdefault(pattern.tobytes(), []).append(k)
        self._groups = list(groups.values())
        self._first = self._first_model()

    if not TYPE_CHECKING:

        def __getattr__(self, name):
            return hinted_attribute(self, name, UNFITTED)

    def _first_model(self) -> Any:
        """The model of the first trait whose rows allow one."""
        errors = []
        for group in sorted(self._groups, key=self._is_empty):
            try:
                return self._model(group[0])
            except TooLargeError:
                raise
            except DiallelError as error:
                errors.append(error)
        raise errors[0]

    def roles(self) -> pd.DataFrame:
        """What each column is taken to mean, which is the same for every trait; see :meth:`DiallelOLS.roles`."""
        return self._spec.roles.table()

    def _is_empty(self, group: list[int]) -> bool:
        return bool(np.isnan(self._spec.responses[self._spec.complete, group[0]]).all())

    def _find(self, trait: str) -> int:
        if trait not in self._position:
            raise DiallelError(f"The model has no trait {trait!r}. {suggestion(trait, self.traits)}")
        return self._position[trait]

    def _model(self, *traits: int) -> Any:
        """The first trait's model, on the rows that have all these traits."""
        rows = self._spec.rows_of(*traits)
        if rows.tobytes() not in self._designs:
            self._designs[rows.tobytes()] = Design(self._spec, rows, self._relationship)
        recipe = replace(self._recipe, trait=self.traits[traits[0]])
        return self._class._of(self._designs[rows.tobytes()], traits[0], self._analysis, recipe)

    def __getitem__(self, trait: str) -> Any:
        return self._model(self._find(trait))

    def __iter__(self) -> Iterator[str]:
        return iter(self.traits)

    def __repr__(self) -> str:
        return f"<MultiTraitModel of {len(self.traits)} traits; call .fit(). The first: {self._first!r}>"

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self._recipe.reduced()

    def __copy__(self) -> MultiTraitModel:
        return shallow_copy(self)

    def __deepcopy__(self, memo: dict[int, Any]) -> MultiTraitModel:
        return self._recipe.rebuild()

    def fit(self, method: str | None = None, **options: Any) -> MultiTraitResults:
        """Fit every trait; the arguments are those of one trait's ``fit``."""
        if options.get("mse") is not None:
            raise DiallelError("An outside error belongs to one trait. Use model[trait].fit(mse=..., df_error=...).")
        progress = options.pop("progress", True)
        return self._restore(options | ({} if method is None else {"method": method}), None, progress)

    def _restore(self, options: Mapping[str, Any], reached: Reached, progress: bool = True) -> MultiTraitResults:
        with each_warning_once():
            return MultiTraitResults(self, options, reached, progress)
