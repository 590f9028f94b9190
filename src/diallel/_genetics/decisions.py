"""From a fit to the next crosses: ranked crosses and ranked parents."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from functools import partial

import numpy as np
import pandas as pd

from diallel._errors import DiallelError, EstimabilityWarning, TooLargeError, warn
from diallel._formula.design import find_block
from diallel._genetics.crossing import CrossValues
from diallel._genetics.effects import COMBINING_ABILITY, effects_table, table_of, tables_named
from diallel._genetics.protocol import Fitted
from diallel._genetics.spread import prior_variances
from diallel._inference.tables import INTERVAL

CROSS_LIMIT = 5_000_000


def _ranked(table: pd.DataFrame, ascending: bool) -> pd.DataFrame:
    table = table.sort_values("estimate", ascending=ascending, kind="stable")
    return table.assign(rank=table["estimate"].rank(method="min", ascending=ascending).astype("Int64"))


def predict_crosses(
    fit: Fitted, parents: Iterable[Hashable] | None, selfs: bool, ascending: bool, alpha: float
) -> pd.DataFrame:
    values = CrossValues(fit)
    chosen = np.arange(len(values.parents)) if parents is None else np.unique([values.find(p) for p in parents])
    if len(chosen) ** 2 > 2 * CROSS_LIMIT:
        raise TooLargeError(f"{len(chosen)} parents give over {CROSS_LIMIT:,} crosses. Name the best in parents=[...].")
    female, male = values.candidates(chosen, selfs)
    if not len(female):
        raise DiallelError("There is no cross among those parents. Name at least a female and a male.")
    plots = values.plots(female, male)
    parts = np.flatnonzero(plots > 0), np.flatnonzero(plots == 0)  # apart, each uses far fewer effects
    tables = [table_of(fit, values(female[rows], male[rows]), pd.Index(rows), alpha) for rows in parts if len(rows)]
    table = pd.concat(tables).sort_index().set_axis(values.index(female, male))
    lost = table["estimate"].isna().sum()
    if lost:
        warn(
            f"The fixed effects cannot predict {lost} of the {len(table)} crosses, which join groups of parents "
            "that the design does not compare; they are NaN. With random gca, dl.mixed predicts them all.",
            EstimabilityWarning,
        )
    return _ranked(table[INTERVAL].assign(tested=plots > 0, plots=plots), ascending)


def rank_parents(fit: Fitted, ascending: bool, within: bool, alpha: float) -> pd.DataFrame:
    table = effects_table(fit, COMBINING_ABILITY, within, partial(table_of, fit, alpha=alpha))[INTERVAL]
    errors, start = table["std_err"].to_numpy() ** 2, 0
    totals = np.full(len(table), np.nan)
    for names in tables_named(fit, COMBINING_ABILITY):
        block = find_block(fit.design.blocks, list(names)[-1])
        part = slice(start, start + len(block))
        if len(names) == 1:
            totals[part] = prior_variances(fit, block, errors[part], within)
        start = part.stop
    reliability = 1 - np.divide(errors, totals, out=np.ones(len(table)), where=totals != 0)
    return _ranked(table.assign(reliability=np.clip(reliability, 0, 1)), ascending)
