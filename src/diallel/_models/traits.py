"""Several traits in one model. Traits that are missing in the same rows share one design."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from diallel._errors import DiallelError, each_warning_once, suggestion
from diallel._formula.design import Design
from diallel._formula.specification import Specification
from diallel._models.hints import UNFITTED, Hinted
from diallel._models.multi_results import MultiTraitResults
from diallel._models.saving import Recipe
from diallel._typing import Array


def build_model(
    model_class: Any,
    spec: Specification,
    recipe: Recipe,
    relationship: Mapping[str, pd.DataFrame] | None = None,
    **attributes: Any,
) -> Any:
    """The model of the specification's trait, or of its several traits. A named analysis sets `attributes` on each."""

    def one(design: Design, trait: int) -> Any:
        model = model_class._of(design, trait)
        vars(model).update(
            attributes, _recipe=replace(recipe, trait=spec.traits[trait]) if len(spec.traits) > 1 else recipe
        )
        return model

    if len(spec.traits) == 1:
        return one(Design(spec, spec.rows_of(0), relationship), 0)
    return MultiTraitModel(spec, recipe, lambda rows: Design(spec, rows, relationship), one)


class MultiTraitModel(Hinted):
    """One model for several traits. ``model[trait]`` is a trait's own model, on all the rows that have that trait."""

    _hints = UNFITTED

    def __init__(
        self,
        spec: Specification,
        recipe: Recipe,
        design: Callable[[Array], Design],
        model: Callable[[Design, int], Any],
    ) -> None:
        self.traits, self.formula, self.random = spec.traits, spec.formula, spec.random
        self._spec, self._recipe, self._make_design, self._make_model = spec, recipe, design, model
        self._position = {name: k for k, name in enumerate(self.traits)}
        self._designs: dict[bytes, Design] = {}
        groups: dict[bytes, list[int]] = {}
        for k, pattern in enumerate(np.packbits(np.isnan(spec.responses[spec.complete]).T, axis=1)):
            groups.setdefault(pattern.tobytes(), []).append(k)
        self._groups = list(groups.values())
        self._first = self._model(0)

    def _find(self, trait: str) -> int:
        if trait not in self._position:
            raise DiallelError(f"The model has no trait {trait!r}. {suggestion(trait, self.traits)}")
        return self._position[trait]

    def _model(self, *traits: int) -> Any:
        """The first trait's model, on the rows that have all these traits."""
        rows = self._spec.rows_of(*traits)
        if rows.tobytes() not in self._designs:
            self._designs[rows.tobytes()] = self._make_design(rows)
        return self._make_model(self._designs[rows.tobytes()], traits[0])

    def __getitem__(self, trait: str) -> Any:
        return self._model(self._find(trait))

    def __iter__(self) -> Iterator[str]:
        return iter(self.traits)

    def __repr__(self) -> str:
        return f"<MultiTraitModel of {len(self.traits)} traits; call .fit(). The first: {self._first!r}>"

    def fit(self, method: str | None = None, **options: Any) -> MultiTraitResults:
        """Fit every trait; the arguments are those of one trait's ``fit``."""
        if options.get("mse") is not None:
            raise DiallelError("An outside error belongs to one trait. Use model[trait].fit(mse=..., df_error=...).")
        progress = options.pop("progress", True)
        return self._restore(options | ({} if method is None else {"method": method}), None, progress)

    def _restore(
        self, options: Mapping[str, Any], reached: Sequence[Any] | None, progress: bool = False
    ) -> MultiTraitResults:
        with each_warning_once():
            return MultiTraitResults(self, options, reached, progress)
