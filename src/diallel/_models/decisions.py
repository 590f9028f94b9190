"""From a fit to the next crosses: ranked crosses, ranked parents and heterosis."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from diallel._errors import AssumptionWarning, DiallelError, EstimabilityWarning, TooLargeError, choose, warn
from diallel._inference.tables import INTERVAL, inference_table
from diallel._models.crossing import CrossValues
from diallel._models.effects import COMBINING_ABILITY, EffectTables
from diallel._models.functions import Functions, term_effects
from diallel._sparse import identity
from diallel._terms.blocks import Block
from diallel._typing import Array

CROSS_LIMIT = 5_000_000


def _ranked(table: pd.DataFrame, ascending: bool) -> pd.DataFrame:
    table = table.sort_values("estimate", ascending=ascending, kind="stable")
    return table.assign(rank=table["estimate"].rank(method="min", ascending=ascending).astype("Int64"))


class Decisions(EffectTables):
    def _random_blocks(self) -> list[Block]:
        return []

    def _fixed_spread(self, block: Block, within: bool = False, counts: Array | float = 1.0) -> tuple[float, float]:
        """Σ count × effect² / df of a fixed term, less what error adds to it; and the standard error of that."""
        fixed = self._design.fixed
        k = fixed.blocks.index(block)
        functions = term_effects(self._design, block, within)[0].combine(identity(len(block)) * np.sqrt(counts))
        cells = np.flatnonzero(functions.defined)
        functions, df = functions[cells], int((fixed.term_of[fixed.basis.kept] == k).sum())
        effects = self._estimate(functions)[0]
        if not df or np.isnan(effects).any():
            return np.nan, np.nan
        covariance = np.nan_to_num(self._covariance(functions))
        weighted = covariance @ effects
        variance = 2 * np.vdot(covariance, covariance) + 4 * max(
            effects @ weighted - np.vdot(covariance, covariance), 0
        )
        return (effects @ effects - np.trace(covariance)) / df, np.sqrt(variance) / df

    def _effect_variance(self, block: Block) -> float:
        """The variance of the effect of a cross that was not grown."""
        return float(np.maximum(self._fixed_spread(block)[0], 0))

    @cached_property
    def _cross_values(self) -> CrossValues:
        return CrossValues(self._design, self._random_blocks(), self._effect_variance)

    def _cross_table(self, female: Array, male: Array, alpha: float) -> pd.DataFrame:
        values = self._cross_values
        plots = values.plots(female, male)
        tables = []
        for rows in (np.flatnonzero(plots > 0), np.flatnonzero(plots == 0)):  # apart, each uses far fewer effects
            if len(rows):
                functions = values(female[rows], male[rows])
                tables.append(self._table(functions, pd.Index(rows), alpha))
        table = pd.concat(tables).sort_index().set_axis(values.index(female, male))
        return table[INTERVAL].assign(tested=plots > 0, plots=plots)

    def predict_crosses(
        self, *, parents: Any = None, selfs: bool = False, ascending: bool = False, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The predicted value of every cross, untested ones included, best first.

        A value is the mean over the levels of the fixed factors and over the sexes; random interactions with
        environments are left out. An untested cross gets no sca, and the variance of sca is added to its error.

        Parameters
        ----------
        parents : list, optional
            Cross only these.
        selfs : bool
            Include selfs.
        ascending : bool
            Rank low values first, as for disease scores.
        alpha : float
            Intervals cover with probability 1 - alpha.

        Returns
        -------
        DataFrame
            One row a pair, or one each way round if the model has reciprocal, maternal or sex-linked terms.
        """
        values = self._cross_values
        chosen = np.arange(len(values.parents)) if parents is None else np.unique([values.find(p) for p in parents])
        if len(chosen) ** 2 > 2 * CROSS_LIMIT:
            raise TooLargeError(
                f"{len(chosen)} parents give over {CROSS_LIMIT:,} crosses. Name the best in parents=[...]."
            )
        female, male = values.candidates(chosen, selfs)
        if not len(female):
            raise DiallelError("There is no cross among those parents. Name at least a female and a male.")
        table = self._cross_table(female, male, alpha)
        lost = table["estimate"].isna().sum()
        if lost:
            warn(
                f"The fixed effects cannot predict {lost} of the {len(table)} crosses, which join groups of parents "
                "that the design does not compare; they are NaN. With random gca, dl.mixed predicts them all.",
                EstimabilityWarning,
            )
        return _ranked(table, ascending)

    def _prior_variances(self, block: Block, errors: Array, within: bool) -> Array:
        """The variance against which an effect's error gives its reliability."""
        return np.maximum(self._fixed_spread(block, within)[0], 0) + errors

    def rank_parents(self, *, ascending: bool = False, within: bool = False, alpha: float = 0.05) -> pd.DataFrame:
        """The parents by general combining ability, best first, with reliabilities.

        Reliability is the squared correlation of an estimate with the true gca: 1 - PEV / variance for a random
        term, and v / (v + std_err²) for a fixed one, v being the variance among the true effects.
        Where the model has ``parent_heterosis``, that is added to gca, and there is no reliability.
        ``within`` is as in :meth:`get_effects`.
        """
        table = self.get_effects(COMBINING_ABILITY, within=within, alpha=alpha)[INTERVAL]
        errors, start = table["std_err"].to_numpy() ** 2, 0
        totals = np.full(len(table), np.nan)
        for names in self._tables(COMBINING_ABILITY):
            block = self._block(list(names)[-1])
            part = slice(start, start + len(block))
            if len(names) == 1:
                totals[part] = self._prior_variances(block, errors[part], within)
            start = part.stop
        reliability = 1 - np.divide(errors, totals, out=np.ones(len(table)), where=totals != 0)
        return _ranked(table.assign(reliability=np.clip(reliability, 0, 1)), ascending)

    def heterosis(
        self, kind: str | None = None, *, check: Any = None, ascending: bool = False, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The heterosis of each tested cross, with its error, test and percentage of the reference.

        Parameters
        ----------
        kind : {"mid_parent", "better_parent", "check"}
            The reference: the mean of the two selfs (the default), the better self, or ``check``. The better parent
            is chosen on these data, which biases its value slightly when the two are close.
        check : label, pair of labels, or dict
            A parent grown as a self, a cross, or ``{"mean": m, "std_err": s}`` for a check measured outside the fit.
        ascending : bool
            The better parent is the lower.
        alpha : float
            Intervals cover with probability 1 - alpha.
        """
        kind = (kind or ("mid_parent" if check is None else "check")).replace("-", "_")
        choose("kind", kind, ("mid_parent", "better_parent", "check"))
        if (kind == "check") != (check is not None):
            raise DiallelError("Check heterosis takes check=, and the other kinds do not.")
        values = self._cross_values
        female, male = values.tested()
        outside = 0.0
        if isinstance(check, dict):
            if "mean" not in check or not set(check) <= {"mean", "std_err"}:
                raise DiallelError("An outside check is written check={'mean': m, 'std_err': s}.")
            outside, count = float(check["mean"]), len(female)
            reference = Functions({}, np.full(count, check.get("std_err", 0.0) ** 2), np.ones(count, dtype=bool))
        elif kind == "check":
            first, second = check if isinstance(check, tuple | list) else (check, check)
            pair = np.array([values.find(first)]), np.array([values.find(second)])
            if not values.plots(*pair)[0]:
                raise DiallelError(f"The check {check!r} was not grown. Name a self or a cross that is in the data.")
            reference = values(*pair)[np.zeros(len(female), dtype=int)]
        else:
            reference = self._parent_reference(kind, female, male, ascending)
        functions = values(female, male) - reference
        estimate, variance, df = self._estimate(functions)
        error = np.sqrt(np.maximum(variance + functions.unknown, 0))
        table = inference_table(values.index(female, male), estimate - outside, error, df, alpha)
        if table["estimate"].isna().any():
            warn(
                "Heterosis is NaN where a parent has no self, or the design cannot compare the two.",
                EstimabilityWarning,
            )
        base = self._solution(reference) + outside
        return table.assign(
            reference=np.where(np.isnan(estimate), np.nan, base), percent=100 * table["estimate"] / np.abs(base)
        )

    def _parent_reference(self, kind: str, female: Array, male: Array, ascending: bool) -> Functions:
        values = self._cross_values
        if not len(values.grown.selfed):
            raise DiallelError("Heterosis over parents needs the parents in the trial, as selfs. Use check= instead.")
        dominance = {"sca", "heterosis"}
        if not dominance & {factor.kind for factor in values.factors}:
            raise DiallelError("Without an sca or heterosis term the model has no heterosis. Add sca(female, male).")
        if not dominance & {factor.kind for block in self._design.fixed.blocks for factor in block.genetic}:
            warn(
                "Random sca has mean zero, which shrinks heterosis towards none. Add heterosis(female, male) to the "
                "fixed part of the formula.",
                AssumptionWarning,
            )
        everyone = np.arange(len(values.parents))
        selfs = values(everyone, everyone)
        selfs = Functions(selfs.weights, selfs.unknown, selfs.defined & (values.plots(everyone, everyone) > 0))
        middle = (selfs[female] + selfs[male]) * 0.5
        if kind == "mid_parent":
            return middle
        own = self._solution(selfs)
        better = selfs[np.where((own[female] > own[male]) != ascending, female, male)]
        return Functions(better.weights, better.unknown, middle.defined)
