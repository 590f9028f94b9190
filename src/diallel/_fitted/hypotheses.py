"""Hypotheses about fixed effects, and what to say when the design cannot test them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import linalg, sparse

from diallel._errors import DiallelError, EstimabilityWarning, warn
from diallel._formula.fixed import FixedDesign
from diallel._formula.patsy_adapter import linear_constraint
from diallel._inference.wald import adjusted_hypothesis
from diallel._solver.dense import estimable
from diallel._sparse import identity
from diallel._terms.blocks import Block
from diallel._terms.checks import TOGETHER
from diallel._terms.factors import Factor
from diallel._typing import Array

Hypothesis = str | Sequence[object] | Array
"""Text, several texts, a matrix R, or (R, q)."""


def _class_of_entries(block: Block) -> Factor | None:
    """The term's factor that has one effect for a whole class of entries: the checks, the parents or the crosses."""
    return next((factor for factor in block.factors if factor.kind in (TOGETHER, "heterosis")), None)


def _about_all_others(
    fixed: FixedDesign, root: Array, term: int, before: list[int], always: bool
) -> tuple[Array, list[int]]:
    """The columns, changed so that the checks are compared with the mean of all the other rows.

    Adjusted for a term that tells parents from crosses, they would be compared with whichever of those has no effect
    in it. So the checks are given that term's mean over the other rows. With `always`, the test adjusts for
    such a term even if it comes later.
    """
    block = fixed.blocks[term]
    own = _class_of_entries(block)
    if own is None or own.key != f"{TOGETHER}({fixed.checks})":
        return root, before
    settings = block.keys - {own.key}
    changed = root.copy()
    mains = {each.factors[0].key: each.matrix.sum(axis=1) != 0 for each in fixed.blocks if len(each.factors) == 1}
    for k in np.delete(np.arange(len(fixed.blocks)), term).tolist() if always else before:
        other = fixed.blocks[k]
        factor = _class_of_entries(fixed.blocks[k])
        if factor is None or other.keys - {factor.key} != settings or not {own.key, factor.key} <= mains.keys():
            continue
        share = np.average(mains[factor.key][~mains[own.key]], weights=fixed.weights[~mains[own.key]])
        places = [each for each in block.factors if each is not own]
        same = sparse.csr_array(1.0 * (block.combined(places)[:, None] == other.combined(places)))
        columns = share * (block.matrix @ same @ fixed.codings[k].matrix).toarray()
        parameters = fixed.basis.solve(fixed.matrix.T @ (fixed.weights[:, None] * columns))
        changed[:, fixed.term_of == k] += root[:, fixed.basis.kept] @ parameters
        before = sorted({*before, k})
    return changed, before


def term_hypothesis(
    fixed: FixedDesign,
    root: Array,
    terms: Sequence[int],
    typ: int,
    effects: Array | None = None,
    weighted: bool = False,
) -> Array:
    """The hypothesis that a test of this type makes about some terms; see `adjusted_hypothesis`.

    With `effects`, functions of the P columns, it is that those are zero in the model of the terms and those that
    the test adjusts for. A `weighted` root is a mixed model's, in which random terms take weight from the crosses.
    """
    before = list(set.intersection(*(set(fixed.adjusting_terms(term, typ)) for term in terms)))
    if effects is None and len(terms) == 1:
        root, before = _about_all_others(fixed, root, terms[0], before, weighted)
    root, term_of = fixed.as_written(root) if typ == 1 and effects is None else (root, fixed.term_of)
    adjusting = np.flatnonzero(np.isin(term_of, before))
    tested = np.flatnonzero(np.isin(term_of, terms))
    if effects is None:
        return adjusted_hypothesis(root, adjusting, tested)
    used = np.flatnonzero(effects.any(axis=0))
    allowed = root[:, used] @ linalg.null_space(effects[:, used], rcond=1e-9)
    allowed = allowed[:, np.linalg.norm(allowed, axis=0) > 1e-9 * np.linalg.norm(root[:, used])]  # not mere aliases
    adjusting = np.r_[np.setdiff1d(adjusting, used), root.shape[1] + np.arange(allowed.shape[1])]
    return adjusted_hypothesis(np.hstack([root, allowed]), adjusting, used)


def _named_constraint(fixed: FixedDesign, text: str | Sequence[str]) -> tuple[Array, Array]:
    """R over all P columns, and q, from text that names parameters or any genetic effect."""
    names = [name for coding in fixed.codings for name in coding.names]
    known = set(names)
    rows = [identity(len(names))]
    wanted = text if isinstance(text, str) else " ".join(text)
    for k, block in enumerate(fixed.blocks):
        cells = np.flatnonzero(fixed.codings[k].one_way == 0) if block.genetic else np.zeros(0, dtype=int)
        for cell, name in zip(cells, block.suffixes(cells), strict=True):
            if name not in known and name in wanted:
                names.append(name)
                rows.append(fixed.widen_as_named(k, identity(len(block))[[cell]]))
    weights, values = linear_constraint(names, text)
    size = fixed.bounds[-1]
    return weights[:, :size] + sum(weights[:, [size + k]] * row.toarray() for k, row in enumerate(rows[1:])), values


def checked_constraint(fixed: FixedDesign, constraint: Hypothesis, strict: bool) -> tuple[Array, Array]:
    """R and q of Rβ = q. One that the design cannot estimate is an error if `strict`, and else a warning."""
    if isinstance(constraint, str) or (isinstance(constraint, list) and constraint and isinstance(constraint[0], str)):
        full, values = _named_constraint(
            fixed, constraint if isinstance(constraint, str) else list(map(str, constraint))
        )
    else:
        weights, values = linear_constraint(fixed.names, constraint)
        full = np.zeros((len(weights), fixed.bounds[-1]))
        full[:, fixed.basis.kept] = weights
    if not estimable(full, fixed.basis.null_space).all():
        message = (
            f"The design cannot estimate this contrast. {' '.join(fixed.notes())} anova() tests what can be tested."
        )
        if strict:
            raise DiallelError(message)
        warn(message, EstimabilityWarning)
    return full[:, fixed.basis.kept], values


def warn_of_empty_terms(names: Iterable[str]) -> None:
    listed = ", ".join(names)
    if listed:
        warn(f"No degrees of freedom are left to test {listed}: the other terms span it.", EstimabilityWarning)


def warn_of_arbitrary_parameters(fixed: FixedDesign) -> None:
    if fixed.undetermined.any():
        warn(
            f"{' '.join(fixed.notes())} Their params depend on which columns were dropped, and are not estimates; "
            "get_effects() gives what can be estimated.",
            EstimabilityWarning,
        )
