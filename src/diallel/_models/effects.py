"""Tables of effects and of their differences, for any results class that can estimate a linear function."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from diallel._errors import DiallelError, EstimabilityWarning, choose, listing, warn
from diallel._formula.design import Design, find_block
from diallel._formula.specification import as_frame
from diallel._inference.tables import INTERVAL, inference_table, t_quantile
from diallel._models.functions import Functions, stack, term_effects
from diallel._models.saving import Saveable
from diallel._sparse import picks
from diallel._terms.blocks import Block, labelled_index
from diallel._typing import Array

COMBINING_ABILITY = "combining ability"
"""What a parent adds to its crosses: gca, with parent_heterosis where the model splits that off."""
_SUMMARY_ROWS = 20


class EffectTables(Saveable):
    """Subclasses supply `_estimate` and `_covariance`."""

    @property
    def _design(self) -> Design:
        if not hasattr(self.model, "_design"):
            raise DiallelError("This needs the terms of a formula. Build the model with dl.ols(formula, data).")
        return self.model._design

    def _estimate(self, functions: Functions) -> tuple[Array, Array, Array | float]:
        """Each function's estimate, error variance and df; NaN where it cannot be estimated."""
        raise NotImplementedError

    def _covariance(self, functions: Functions) -> Array:
        raise NotImplementedError

    def _difference_df(self, functions: Functions, first: Array, second: Array) -> Array | float:
        raise NotImplementedError

    def _block(self, term: str) -> Block:
        return find_block(self._design.blocks, term)

    def _tables(self, term: str) -> Sequence[Mapping[str, float]]:
        """What a name stands for; see `Aliases`."""
        aliases = self.model._aliases
        if term != COMBINING_ABILITY:
            return aliases.get(term, [{term: 1.0}])
        split = any([factor.kind for factor in block.factors] == ["parent_heterosis"] for block in self._design.blocks)
        return aliases.get("gca", [{"gca": 1.0, "parent_heterosis": 1.0} if split else {"gca": 1.0}])

    def _blocks(self, term: str) -> list[Block]:
        """The terms behind a name, which a named analysis may define."""
        return [self._block(name) for table in self._tables(term) for name in table]

    def _term_functions(self, term: str, within: bool = False) -> tuple[Functions, pd.Index]:
        tables, indexes = [], []
        for table in self._tables(term):
            parts = [(*term_effects(self._design, self._block(name), within), weight) for name, weight in table.items()]
            index = parts[-1][1]
            aligned = [
                (part if len(parts) == 1 else part[own.get_indexer(index)]) * weight for part, own, weight in parts
            ]
            tables.append(reduce(Functions.__add__, aligned))
            indexes.append(index)
        if len(tables) == 1:
            return tables[0], indexes[0]
        index = indexes[0].append(indexes[1:])
        if index.has_duplicates:  # lines and testers both numbered from 1
            columns = [block.genetic[0].columns[0] for block in self._blocks(term)]
            index = labelled_index(
                [("column", np.repeat(columns, list(map(len, indexes)))), ("parent", index.to_numpy())]
            )
        return stack(tables), index

    def _table(self, functions: Functions, index: pd.Index, alpha: float) -> pd.DataFrame:
        estimate, variance, df = self._estimate(functions)
        return inference_table(index, estimate, np.sqrt(np.maximum(variance + functions.unknown, 0)), df, alpha)

    def _explain_gaps(self, term: str, table: pd.DataFrame, defined: Array, within: bool) -> None:
        """One warning for the effects that are NaN."""
        lost = table["estimate"].isna().to_numpy()
        if not lost.any():
            return
        crosses, block = self._design.crosses, self._blocks(term)[0]
        parental = block.is_parental and not within and self._needs_centring(term)
        term = "gca" if term == COMBINING_ABILITY else term
        if (lost == ~defined).all():
            reason = "those pairs were crossed one way round only, so their reciprocal effect is part of their sca."
        elif parental and crosses and crosses.sides.max() > crosses.sets.max():
            reason = (
                "every cross joins one group of parents to another, as in a line × tester factorial, so the groups "
                f"cannot be compared. get_effects({term!r}, within=True) centres the effects within each group."
            )
        elif parental and crosses and crosses.sets.max():
            reason = (
                f"the parents fall into {crosses.sets.max() + 1} disconnected sets, which another term absorbs. "
                f"get_effects({term!r}, within=True) centres the effects within each set."
            )
        else:
            reason = " ".join([*self._design.fixed.notes(), "Leave out an interaction, or make it random."])
        warn(
            f"{lost.sum()} of the {len(lost)} effects of {term} cannot be estimated, and are NaN: {reason}",
            EstimabilityWarning,
        )

    def get_effects(self, term: str, *, within: bool = False, alpha: float = 0.05) -> pd.DataFrame:
        """Every effect of a term, with its standard error, t test and interval.

        Parameters
        ----------
        term : str
            The term as written, or its bare name (``"gca"``, ``"env:gca"``). ``"Intercept"`` gives the general mean.
        within : bool
            Centre parents' effects within each disconnected set, or within lines and within testers.
        alpha : float
            Intervals cover with probability 1 - alpha.

        Returns
        -------
        DataFrame
            One row for each parent, pair of parents or level. What the design cannot estimate is NaN, with a warning.
        """
        functions, index = self._term_functions(term, within)
        table = self._table(functions, index, alpha)
        self._explain_gaps(term, table, functions.defined, within)
        return table

    def _differences(self, term: str) -> tuple[pd.Index, Array, Array, Array, Array, Array | float]:
        """The effects' labels; and for each two of them, their positions, difference, its error and df."""
        functions, index = self._term_functions(term)
        if not 1 < len(index) <= 3000:
            raise DiallelError(f"{term} has {len(index)} effects, and comparisons need from 2 to 3,000.")
        first, second = np.triu_indices(len(index), 1)
        values, covariance = self._solution(functions), self._covariance(functions)
        variance = np.diagonal(covariance)[first] + np.diagonal(covariance)[second] - 2 * covariance[first, second]
        valid = functions.defined[first] & functions.defined[second]
        if len(self._design.fixed.basis.dropped):
            valid &= functions.combine(picks(first, len(index)) - picks(second, len(index))).on_parameters(
                self._design
            )[1]
        if not valid.all():
            warn(
                f"The design cannot estimate {(~valid).sum()} of the differences in {term}; they are NaN.",
                EstimabilityWarning,
            )
        difference = np.where(valid, values[first] - values[second], np.nan)
        error = np.where(valid, np.sqrt(np.maximum(variance, 0)), np.nan)
        return index, first, second, difference, error, self._difference_df(functions, first, second)

    def _solution(self, functions: Functions) -> Array:
        """The functions at one solution of the equations, estimable or not."""
        raise NotImplementedError

    def pairwise(self, term: str = "gca", *, adjust: str = "holm", alpha: float = 0.05) -> pd.DataFrame:
        """The difference between each two effects of a term, with tests corrected for multiplicity.

        ``adjust`` is ``"holm"``, ``"tukey"`` (Tukey-Kramer), ``"bonferroni"``, ``"sidak"``, ``"fdr_bh"`` or ``"none"``.
        It gives ``pvalue_adjusted`` and ``reject``; the intervals are not simultaneous.
        """
        choose("adjust", adjust, ("holm", "tukey", "bonferroni", "sidak", "fdr_bh", "none"))
        index, first, second, difference, error, df = self._differences(term)
        labels = index.to_flat_index().to_numpy(dtype=object)
        pairs = labelled_index([("first", labels[first]), ("second", labels[second])])
        table = inference_table(pairs, difference, error, df, alpha)
        adjusted = table["pvalue"].to_numpy(copy=True)
        tested = ~np.isnan(adjusted)
        if adjust == "tukey" and tested.any():
            ranges, means = (
                np.sqrt(2) * np.abs(table["t"].to_numpy()[tested]),
                len(np.union1d(first[tested], second[tested])),
            )
            adjusted[tested] = stats.studentized_range.sf(
                ranges, means, np.minimum(table["df"].to_numpy()[tested], 1e6)
            )
        elif adjust != "none" and tested.any():
            from statsmodels.stats.multitest import multipletests

            adjusted[tested] = multipletests(adjusted[tested], method=adjust)[1]
        return table.assign(pvalue_adjusted=adjusted, reject=adjusted < alpha)

    def t_test_pairwise(self, *args: Any, **kwargs: Any) -> Any:
        """Not available, since statsmodels cannot read these terms' codings; use :meth:`pairwise`."""
        raise DiallelError("Use pairwise(term), which compares the effects of any term.")

    def critical_differences(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Standard errors of differences between fixed genetic effects, and critical differences, by kind.

        Rows are Griffing's kinds, such as ``ij - ik`` for two crosses with a parent in common. With unbalanced data
        a kind has a range of errors: ``std_err`` is their root mean square, and :meth:`pairwise` gives each one.
        """
        rows = {}
        for block in self._design.fixed.blocks:
            if block.is_inherited and len(block) > 1:
                _, first, second, _, error, df = self._differences(block.name)
                kinds = pd.DataFrame({"kind": _kinds(block, first, second), "error": error, "df": df}).dropna(
                    subset="error"
                )
                for kind, part in kinds.groupby("kind"):
                    typical, typical_df = np.sqrt((part["error"] ** 2).mean()), part["df"].median()
                    margin = float(t_quantile(typical_df, alpha)) * typical
                    rows[block.name, kind] = typical, margin, typical_df, part["error"].min(), part["error"].max()
        if not rows:
            raise DiallelError(
                "Critical differences need fixed genetic effects and an error. For random effects, use pairwise()."
            )
        index = pd.MultiIndex.from_tuples(list(rows), names=["term", "difference"])
        return pd.DataFrame(
            rows.values(), index, ["std_err", "critical_difference", "df", "min_std_err", "max_std_err"]
        )

    def _new_functions(self, data: Any, random: Sequence[Block] = ()) -> tuple[Functions, pd.Index]:
        """The model's value for new rows. A random effect that the fit lacks is zero."""
        data = as_frame(data.to_frame().T.infer_objects() if isinstance(data, pd.Series) else _as_columns(data))
        fixed = self._design.fixed
        new = self._design.new_rows(data, [*fixed.blocks, *random])
        defined = ~new.missing
        for block, coding in zip(fixed.blocks, fixed.codings, strict=True):
            for column, labels in new.unknown[block]:
                raise DiallelError(
                    f"Column {column!r} holds {listing(labels)}, for which the fixed term {block.name} has no effect. "
                    "Correct the label or leave those rows out; only a random term can predict a new parent or level."
                )
            incidence, lacking = new.incidence[block]
            defined &= (lacking == 0) & ~coding.unseen_direction(incidence)
        parents = self._design.parent_columns
        strangers = [
            x for block in random for column, labels in new.unknown[block] if column in parents for x in labels
        ]
        strangers = [label for label in dict.fromkeys(strangers) if self._design.parents.find(label) < 0]
        if strangers:
            warn(
                f"The fit has no parent {listing(strangers)}; it is predicted as an average parent.",
                EstimabilityWarning,
            )
        functions = replace(
            Functions.of({block: part[0] for block, part in new.incidence.items()}, len(data)), defined=defined
        )
        functions = replace(functions, defined=functions.on_parameters(self._design)[1])
        lost = ~functions.defined & ~new.missing
        if lost.any():
            warn(
                f"The prediction is NaN for row {listing(data.index[lost])}: the fixed terms have no estimate for that "
                "cross or combination. predict_crosses() predicts untested crosses.",
                EstimabilityWarning,
            )
        return functions, data.index

    def _needs_centring(self, term: str = COMBINING_ABILITY) -> bool:
        """Whether more of the parents' effects can be estimated within groups than over all."""
        plain, centred = (self._term_functions(term, each)[0].on_parameters(self._design)[1] for each in (False, True))
        return bool(centred.sum() > plain.sum())

    def _summary_effects(self, alpha: float) -> dict[str, pd.DataFrame]:
        """The parents' gca, best first; only the extremes if they are many."""
        try:
            within = self._needs_centring()
        except DiallelError:
            return {}
        functions, index = self._term_functions(COMBINING_ABILITY, within)
        title = "General combining ability" + ", centred within each group of parents" * within
        table = self._table(functions, index, alpha).sort_values("estimate", ascending=False, kind="stable")
        if len(table) > _SUMMARY_ROWS:
            table = pd.concat([table.head(_SUMMARY_ROWS // 2), table.tail(_SUMMARY_ROWS // 2)])
            title += f" (highest and lowest {_SUMMARY_ROWS // 2} of {len(index)})"
        return {title: table[INTERVAL]}


def _as_columns(data: Any) -> Any:
    scalars = isinstance(data, dict) and all(np.ndim(value) == 0 for value in data.values())
    return {name: [value] for name, value in data.items()} if scalars else data


def _kinds(block: Block, first: Array, second: Array) -> Array:
    """Griffing's kind of each difference between two of a term's effects."""
    factor = block.genetic[0]
    if len(block.genetic) > 1 or factor.definition.unit != "pair":
        return np.full(len(first), "i - j")
    i, j = np.divmod(block.genetic_cells, len(factor.parents))
    selfs = (i == j)[first].astype(int) + (i == j)[second]
    shared = (i[first] == i[second]) | (i[first] == j[second]) | (j[first] == i[second]) | (j[first] == j[second])
    return np.array([["ij - kl", "ij - ik"], ["ii - jk", "ii - ij"], ["ii - jj", "ii - jj"]])[selfs, shared.astype(int)]
