"""The site, sex or covariate value at which the user wants a prediction."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
from pandas.api import types

from diallel._errors import DiallelError, listing, suggestion
from diallel._formula.design import Design
from diallel._formula.entries import joined
from diallel._terms.factors import Categorical, Factor, Slots
from diallel._terms.genetic import Genetic
from diallel._terms.labels import Column

At = Mapping[str, object] | None


class Chosen:
    """`levels` has a row of the design at each chosen level, and `covariates` the rows with the chosen values."""

    def __init__(self, design: Design, at: At) -> None:
        if at is not None and not isinstance(at, Mapping):
            raise DiallelError("at= takes a value for each column, as in at={'site': 'North'}.")
        self._design = design
        self.values = dict(at or {})
        self.levels: dict[Factor, int] = {}
        self.covariates: dict[Factor, Slots] = {}
        if not self.values:
            return
        for name, parts in design.spec.declared.combined.items():
            if set(parts) <= set(self.values):
                self.values[name] = joined(
                    pd.DataFrame([{part: self.values.pop(part) for part in parts}]), parts
                ).item()
            elif set(parts) & set(self.values):
                raise DiallelError(f"An environment is a combination of {listing(parts)}, so give each of them in at=.")
        self._check()
        data = design.spec.data.copy()
        for column, value in self.values.items():
            data[column] = value
        for factor in design.ordinary:
            if set(design.columns_of(factor)) & set(self.values):
                self._read(factor, data)

    def _check(self) -> None:
        design = self._design
        free: list[Hashable] = [f.columns[2] for block in design.blocks for f in block.genetic if f.sexes]
        free += [column for factor in design.ordinary for column in design.columns_of(factor)]
        naming = [factor for factor in design.genetic_factors() if design.dependences[factor].names_genotypes]
        parents = {*design.parent_columns, *(column for factor in naming for column in design.columns_of(factor))}
        for column, value in self.values.items():
            if column in parents:
                raise DiallelError(f"The cross determines {column!r}, so at= cannot choose it. Leave it out.")
            if column not in free:
                others = [name for name in free if name not in parents]
                hint = suggestion(column, others) if others else "It has no site or covariate to choose."
                raise DiallelError(f"at= names {column!r}, which the model does not use. {hint}")
            if not types.is_scalar(value) or pd.isna(value):
                raise DiallelError(f"at= needs one value of {column!r}, not {value!r}. Call again for another.")

    def _read(self, factor: Factor, data: pd.DataFrame) -> None:
        design = self._design
        values = design.values_of(factor, data)
        slots = factor.slots(values)
        columns = design.columns_of(factor)
        given = [self.values[column] for column in columns if column in self.values]
        self._require_rowwise(factor, data, slots)
        if not isinstance(factor, Categorical):
            if not np.isfinite(values[0]).all():
                raise DiallelError(f"{factor.name} is undefined at {listing(given)}. Choose another value.")
            self.covariates[factor] = slots
            return
        if np.ptp(slots.keys):
            raise DiallelError(f"{factor.name} needs a value in at= for each of {listing(columns)}.")
        if slots.keys[0, 0] < 0:
            raise DiallelError(
                f"{factor.name} has no level {listing(given)} in the fit. {suggestion(given[0], factor.levels.values)}"
            )
        self.levels[factor] = int(np.argmax(design.codes[factor] == slots.keys[0, 0]))

    def _require_rowwise(self, factor: Factor, data: pd.DataFrame, slots: Slots) -> None:
        """An expression such as I(t - t.mean()) would move with the chosen value."""
        design = self._design
        if factor.key.removeprefix("numeric ") in map(str, self.values):
            return
        row = design.rows[design.placed[0]]
        partly = design.spec.data.copy()
        for column in self.values:
            partly[column] = (
                data[column]
                .where(np.arange(len(data)) == row, partly[column].astype(object).to_numpy())
                .infer_objects()
            )
        alone = factor.slots(design.values_of(factor, partly))
        if (alone.keys[0] != slots.keys[0]).any() or not np.allclose(alone.weights[0], slots.weights[0]):
            raise DiallelError(
                f"{factor.name} depends on the whole column, so at= cannot set it. Write center(), scale() or plain "
                "numbers in the formula."
            )

    def sexes(self, factor: Genetic) -> list[int]:
        """The chosen sex, or else those in the data; 1 is male."""
        assert factor.sexes is not None
        name = factor.columns[2]
        if name not in self.values:
            return factor.sexes.present
        sex = int(factor.sexes.encode(Column.of(name, [self.values[name]]))[0])
        if sex not in factor.sexes.present:
            known = listing(factor.sexes.labels[factor.sexes.present])
            raise DiallelError(f"The fit has no sex {self.values[name]!r} in {name!r}. Choose from {known}.")
        return [sex]
