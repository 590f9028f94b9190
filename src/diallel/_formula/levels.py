"""at(site, levels), which keeps a term to some levels of a column. Each level gets a term of its own, as in ASReml."""

from __future__ import annotations

import ast
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from diallel._errors import DiallelError, suggestion
from diallel._formula.entries import Key
from diallel._formula.evaluation import Evaluator, Source
from diallel._formula.text import Term
from diallel._terms.factors import Categorical, Values
from diallel._terms.labels import Labels
from diallel._typing import Array


class Confinements:
    """`sources` has each at() of one level, by its code."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator
        self.sources: dict[str, Source] = {}

    def _each_level(self, code: str) -> list[str]:
        evaluator = self._evaluator
        if not code.startswith("at(") or evaluator.calls_own_function(code):
            return [code]
        name = evaluator.parser.display(code)
        call = evaluator.parse(code)
        given = [*call.args, *(each.value for each in call.keywords)] if isinstance(call, ast.Call) else []
        if len(given) not in (1, 2) or isinstance(given[0], ast.Constant):
            raise DiallelError(f"{name} needs a column and its levels, as in at(site, 'A') or at(site, ['A', 'C']).")
        inner = ast.unparse(given[0])
        source = evaluator.source(inner, random=True)
        if not source.is_ordinary or source.is_numeric or source.structure:
            raise DiallelError(f"{name} needs a column of levels, such as the sites, as its first argument.")
        known = Categorical(name, source.key, source.read(evaluator.reader)[0], source.order).levels
        wanted = evaluator.option("levels", given[1]) if given[1:] else known.values
        codes = []
        for level in np.array(
            list(wanted) if np.iterable(wanted) and not isinstance(wanted, str) else [wanted], object
        ):
            if known.find(level) < 0:
                raise DiallelError(
                    f"In {name}, {source.key!r} has no level {level!r}. {suggestion(level, known.values)}"
                )
            label = known.values[known.find(level)]
            codes.append(f"at({inner}, {label if isinstance(label, int | float) else str(label)!r})")
            self.sources[codes[-1]] = replace(source, name=evaluator.parser.display(codes[-1]), level=label)
        if not codes:
            raise DiallelError(f"{name} lists no level. Name one, or leave the term out.")
        return codes

    def expand(self, terms: Sequence[Term]) -> list[Term]:
        """With a term for each level."""
        expanded = []
        for term in terms:
            for codes in itertools.product(*map(self._each_level, term.factors)):
                name = ":".join(map(self._evaluator.parser.display, codes))
                expanded.append(term if codes == term.factors else Term(name, codes))
        return list(dict.fromkeys(expanded))

    def unused(self, terms: Sequence[Sequence[Key]], values: Mapping[Key, Values]) -> dict[Key, Array]:
        """For each factor that is only in such terms, the rows that they all leave out. It may be missing there."""
        unused: dict[Key, Array] = {}
        for keys in terms:
            if all(key in values for key in keys):
                levels = [key for key in keys if key[0] in self.sources]
                outside = [Labels([self.sources[key[0]].level]).encode(values[key][0]) < 0 for key in levels]
                for key in keys:
                    unused[key] = unused.get(key, True) & np.any([] if key in levels else outside, axis=0)
        return unused
