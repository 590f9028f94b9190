"""The jackknife of a mixed fit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from diallel._errors import ConvergenceWarning, DiallelError, EstimabilityWarning, choose, listing, warn
from diallel._estimation.deletion import delete_each, suits_updates
from diallel._estimation.fits import Fit, MinqueFit, feasible
from diallel._estimation.resampling import Refit, jackknife_summary
from diallel._formula.design import Design
from diallel._formula.specification import require_columns
from diallel._inference.tables import inference_table
from diallel._models.functions import Functions
from diallel._models.genetics import GeneticParameters, Ratios
from diallel._models.mixed_effects import PREDICTORS, MixedEffects
from diallel._models.summary import Summary
from diallel._models.zhu_weir import ZhuWeirTests
from diallel._progress import parallel_map
from diallel._solver.dense import estimable
from diallel._terms.labels import Column, Labels
from diallel._typing import Array


class Deleted:
    """One trait's variances, or two traits' covariances, with each unit deleted.

    `numbers` identifies each unit among those of the whole data, and `rows` holds its rows in the design.
    """

    def __init__(
        self, design: Design, fit: Fit, columns: Sequence[int], units: Any, n_jobs: int | None, progress: bool
    ) -> None:
        self.columns = (
            list(design.parent_columns) if units is None else [units] if isinstance(units, str) else list(units)
        )
        self.numbers, self.rows = _units(design, self.columns)
        self.refit = Refit(fit.estimator, fit.problem, fit.responses[:, columns])
        self.settings = n_jobs, progress
        self.predictions: Array | None = None
        if isinstance(fit, MinqueFit) and suits_updates(fit.problem, self.rows):
            deletions = delete_each(fit.minque, self.refit.responses, self.rows)
            self.components, self.predictions = deletions.components[:, :, 0, -1], deletions.predictions[:, :, 0]
        else:
            fits = parallel_map(self.refit.components_without, self.rows, "Jackknife", *self.settings)
            self.components = np.array([components for components, _ in fits])
            if not all(converged for _, converged in fits):
                warn("Some of the jackknife's fits did not converge; they are kept.", ConvergenceWarning)
        lost = np.flatnonzero(np.isnan(self.components).any(axis=1))
        if len(lost):
            unit = design.spec.data[self.columns].iloc[design.rows[self.rows[lost[0]][0]]]
            raise DiallelError(
                f"Without the rows where {listing(self.columns)} is {listing(unit)}, the variance components cannot "
                "all be estimated. Jackknife over smaller units, or use bootstrap()."
            )


def _units(design: Design, columns: Sequence[str]) -> tuple[Array, list[Array]]:
    data = design.spec.data
    if not columns:
        raise DiallelError(
            "Name the columns whose combinations are to be deleted, as in jackknife(['female', 'male'])."
        )
    require_columns(data, *columns)
    number = np.zeros(len(data), dtype=np.intp)
    for name in columns:
        column = Column.of(name, data[name])
        codes = Labels(column.values).encode(column)
        if (codes[design.rows] < 0).any():
            row = design.index[codes[design.rows] < 0]
            raise DiallelError(
                f"Column {name!r} is missing in row {listing(row)}, so that row is in no unit. Fill it in."
            )
        number = pd.factorize(number * (len(column.values) + 1) + codes + 1)[0]
    numbers, unit, counts = np.unique(number[design.rows], return_inverse=True, return_counts=True)
    if len(numbers) < 2:
        raise DiallelError(f"{listing(columns)} gives one unit, and the jackknife needs at least two.")
    return numbers, np.split(np.argsort(unit, kind="stable"), np.cumsum(counts)[:-1])


def pseudo_table(index: Any, full: Array, deleted: Array, alpha: float, one_sided: bool = False) -> pd.DataFrame:
    """Pseudo-value means, with t tests on one df fewer than there are units."""
    estimate, error = jackknife_summary(full, deleted)
    if (np.isnan(estimate) & ~np.isnan(full)).any():
        names = listing(np.array(list(index), dtype=object)[np.isnan(estimate) & ~np.isnan(full)].tolist())
        warn(f"The jackknife is NaN for {names}, which is undefined once some unit is deleted.", EstimabilityWarning)
    index = index if isinstance(index, pd.Index) else pd.Index(list(index))
    return inference_table(index, estimate, error, len(deleted) - 1, alpha, one_sided=one_sided)


class JackknifeResults(ZhuWeirTests):
    """A fit's tables as means of pseudo-values, with their standard errors and t tests.

    Tests of variances are one-sided, and all others two-sided. The parents are not resampled, so the errors
    describe these parents and not the population that they came from.

    Attributes
    ----------
    n_units : int
        The number of units deleted in turn; the tests have one df fewer.
    """

    def __init__(self, results: MixedEffects, units: Any, n_jobs: int | None, progress: bool) -> None:
        self._results, self._theta = results, results._fit.theta[:, results._column]
        self._deleted = Deleted(results._design, results._fit, [results._column], units, n_jobs, progress)
        self.n_units = len(self._deleted.rows)

    @property
    def _source(self) -> MixedEffects:
        return self._results

    def _derived(self, function: Callable[[Array], Array], names: Sequence[str], alpha: float) -> pd.DataFrame:
        return pseudo_table(
            names, function(self._theta), np.array(list(map(function, self._deleted.components))), alpha
        )

    def variance_components(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """The variance of one effect of each random term, and of the residual."""
        components = self._results._components
        table = pseudo_table(components.names, self._theta, self._deleted.components, alpha, one_sided=True)
        return components.table(**table) if components.absorbed else table

    def ratios(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Each term's share of the phenotypic variance."""
        ratios = Ratios(self._results._components)
        return self._derived(ratios, ratios.names, alpha)

    def genetic_parameters(self, inbreeding: float | None = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """The genetic parameters; see :meth:`DiallelMixedLMResults.genetic_parameters`."""
        parameters = GeneticParameters(self._results._components, self._results.model._aliases, inbreeding)
        table = self._derived(parameters, parameters.names, alpha)
        variances = table.index.str.endswith("_variance")
        table.loc[variances, "pvalue"] = np.where(table["t"] > 0, table["pvalue"] / 2, 1 - table["pvalue"] / 2)[
            variances
        ]
        return table

    def _solved(self, thetas: Sequence[Array]) -> list[tuple[Array, Array]]:
        deleted = self._deleted
        tasks = list(zip(deleted.rows, thetas, strict=True))
        return parallel_map(deleted.refit.effects_without, tasks, "Jackknife effects", *deleted.settings)

    @cached_property
    def _best(self) -> list[tuple[Array, Array]]:
        return self._solved(
            [feasible(theta, len(self._results._components.blocks)) for theta in self._deleted.components]
        )

    @cached_property
    def _linear(self) -> Array:
        if self._deleted.predictions is not None:
            return self._deleted.predictions
        solved = self._solved([self._results._minque.priors] * self.n_units)
        return np.array([effects[: self._results._components.problem.bounds[-1]] for effects, _ in solved])

    def _predicted(self, functions: Functions, index: pd.Index, method: str, alpha: float) -> pd.DataFrame:
        choose("method", method, PREDICTORS)
        results, problem = self._results, self._results._components.problem
        first = problem.bounds[-1]
        if method == "blup":
            matrix, valid = results._on_equations(functions)
            fixed = matrix[:, first:]
            deleted = [np.where(estimable(fixed, null), matrix @ effects, np.nan) for effects, null in self._best]
            return pseudo_table(index, np.where(valid, matrix @ results._all_effects, np.nan), np.array(deleted), alpha)
        weights = results._random_weights(functions, method)

        def predict(effects: Array, theta: Array) -> Array:
            return weights @ (effects * results._stretch(method, effects, theta)[problem.term_of[:first]])

        full = predict(results._linear_predictions, self._theta)
        return pseudo_table(index, full, np.array(list(map(predict, self._linear, self._deleted.components))), alpha)

    def get_effects(
        self, term: str, *, method: str = "blup", within: bool = False, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Every effect of a term; see :meth:`DiallelMixedLMResults.get_effects`."""
        functions, index = self._results._term_functions(term, within)
        table = self._predicted(functions, index, str(method).lower(), alpha)
        if not functions.on_parameters(self._results._design)[1].all():
            self._results._explain_gaps(term, table, functions.defined, within)
        return table

    def summary(self) -> Summary:
        """The design and the variance components."""
        model = self._results.model
        facts = model._facts() | {"Jackknife": f"{self.n_units} units, by {', '.join(self._deleted.columns)}"}
        table = self.variance_components()[["estimate", "std_err", "t", "pvalue"]]
        note = "Tests are one-sided. The parents are not resampled, so the errors describe these parents alone."
        return Summary(f"Jackknife: {model._trait_name}", facts, {"Variance components": table}, [note])
