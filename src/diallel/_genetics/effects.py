"""Tables of effects."""

from __future__ import annotations

import numpy as np
import pandas as pd

from diallel._errors import DiallelError
from diallel._formula.roles import one_role_warning
from diallel._genetics.functions import Functions, term_effects
from diallel._genetics.gaps import explain_gaps
from diallel._genetics.names import block_effects, blocks_named, effects_of, needs_centring
from diallel._genetics.protocol import Fitted, Tabulate
from diallel._inference.tables import inference_table


def table_of(fit: Fitted, functions: Functions, index: pd.Index, alpha: float, shift: float = 0.0) -> pd.DataFrame:
    """Estimates, plus `shift`, with their errors, tests and intervals."""
    value, variance, df = fit.estimate(functions)
    error = np.sqrt(np.maximum(variance + functions.unknown, 0))
    return inference_table(index, value + shift, error, df, alpha, allowance=fit.allowance(functions))


@one_role_warning()
def effects_table(fit: Fitted, term: str, within: bool, tabulate: Tabulate) -> pd.DataFrame:
    functions, index = effects_of(fit, term, within)
    table = tabulate(functions, index)
    explain_gaps(fit, term, table, functions.defined, within)
    return table


@one_role_warning()
def gca_by_environment(fit: Fitted, term: str | None) -> pd.DataFrame:
    """(parents, environments): gca plus its interaction."""
    design = fit.design
    crossed = [r for r in design.meanings.values() if r.side and len(r.block.factors) == 2 and len(r.places) == 1]
    if term is None:
        crossed = [meaning for meaning in crossed if meaning.side == "gca"][:1] or crossed
    else:
        crossed = [meaning for meaning in crossed if meaning.block in blocks_named(fit, term)]
    if not crossed:
        raise DiallelError("This plot needs an interaction of gca with environments, such as env:gca(female, male).")
    parts = []
    within = needs_centring(fit)
    for meaning in crossed:
        block = meaning.block
        functions, index = term_effects(design, block, within)
        level = 1 - block.factors.index(meaning.places[0])
        for main in design.blocks:
            if main.keys == {block.factors[level].key}:
                own, parents = block_effects(fit, main, within)
                functions = functions + own[parents.get_indexer(index.get_level_values(level))]
        parts.append(pd.Series(fit.estimate(functions).value, index).unstack(1 - level))
    return pd.concat(parts)
