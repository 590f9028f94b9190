"""Finding a covariance matrix by its term's name, and the names of a factor-analytic term's parameters."""

from __future__ import annotations

from diallel._errors import DiallelError, listing, suggestion
from diallel._estimation.shapes import Covariance, FactorAnalytic
from diallel._fitted.assembly import Assembly, Named
from diallel._formula.lookup import find_block
from diallel._formula.text import compact


def find_matrix(assembly: Assembly, term: str | None) -> int:
    """The place among the shapes of a term, by any of its names; by default, of the only structure."""
    named = {k: each for k, each in enumerate(assembly.named) if isinstance(assembly.system.shapes[k], Covariance)}
    structured = [k for k, each in enumerate(assembly.structures) if not each.is_plain]
    if term is None:
        if not structured and not assembly.is_multivariate:
            raise DiallelError("The fit has no covariance structure. Write a term with one, as in us(env):gca(f, m).")
        if len(structured) != 1:
            raise DiallelError(f"Name the term, as one of {listing(each.name for each in named.values())}.")
        return structured[0]
    for k, each in named.items():
        if compact(each.name).casefold() == compact(term).casefold():
            return k
    of_kind = [k for k in structured if any(f.kind == term for b in assembly.structures[k].blocks for f in b.genetic)]
    if len(of_kind) == 1:
        return of_kind[0]
    try:
        block = find_block(assembly.components.blocks, term)
    except DiallelError:
        names = [each.name for each in named.values()]
        raise DiallelError(f"The fit has no covariance matrix for {term!r}. {suggestion(term, names)}") from None
    return next(k for k, each in enumerate(assembly.structures) if block in each.blocks)


def factor_names(named: Named, shape: FactorAnalytic) -> list[str]:
    kinds = [*(f"factor {j + 1}" for j in range(shape.factors)), "specific"]
    return [f"{named.name}[{label}, {kind}]" for kind in kinds for label in named.labels]


def shown_names(assembly: Assembly) -> dict[str, str]:
    """For each variance that holds a residual's, its name in tables."""
    term = assembly.named[assembly.unreplicated.term].name if assembly.unreplicated else ""
    held = assembly.residuals_held.items()
    return {
        f"{term}[{level}{end}]": f"{term}[{level}{end}] + {own}" for level, own in held for end in ("", ", specific")
    }
