"""Likelihood-ratio tests of structured fits."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from diallel._errors import ConvergenceWarning, listing, warn
from diallel._estimation.problem import correlated
from diallel._estimation.structured.search import climb
from diallel._estimation.structured.shapes import Matrix
from diallel._estimation.structured.system import System, Term
from diallel._fitted.likelihood_tests import Candidate, candidate, likelihood_ratio
from diallel._fitted.mixed import MixedFit
from diallel._fitted.structured.joint import Joint
from diallel._fitted.structured.trait import StructuredFit
from diallel._fitted.wald_tests import Lines
from diallel._formula.classes import determines
from diallel._inference.likelihood_ratio import boundary_pvalue
from diallel._progress import bars, track
from diallel._typing import Array


def _smaller_models(joint: Joint) -> list[tuple[str, System, list[Array], bool]]:
    """Without each term, and without the field: the name, equations, start, and whether that is on a boundary."""
    system, assembly, values = joint.system, joint.assembly, list(joint.maximum.values)
    models = []
    for k, named in enumerate(assembly.named[: len(system.terms)]):
        smaller = System(system.fixed, system.terms[:k] + system.terms[k + 1 :], system.residual, system.weights)
        models.append((named.name, smaller, values[:k] + values[k + 1 :], True))
    if assembly.field:
        count, residual = len(assembly.structures), assembly.independent
        start = values[:count] + [np.diag(shape.unit) for shape in residual.shapes if isinstance(shape, Matrix)]
        models.append(
            (assembly.field.name, System(system.fixed, system.terms[:count], residual, system.weights), start, False)
        )
    return models


def random_tests(joint: Joint) -> Lines:
    lines: Lines = {}
    failed, whole = [], sum(shape.count for shape in joint.system.shapes)
    label = "likelihood ratio, all traits" if joint.assembly.is_multivariate else "likelihood ratio"
    with bars(joint.progress):
        for name, system, start, on_boundary in track(_smaller_models(joint), "Likelihood-ratio tests"):
            best = climb(system, joint.response, start, joint.reml, joint.maxiter)[0]
            statistic, df = max(2 * (joint.maximum.llf - best.llf), 0.0), whole - sum(s.count for s in system.shapes)
            df -= int(sum(joint.unknown[each.place].sum() for each in joint.assembly.named if each.name == name))
            pvalue = boundary_pvalue(statistic, df) if on_boundary else float(special.chdtrc(df, statistic))
            lines[name] = {"df": df, "chi2": statistic, "PR(>F)": pvalue, "test": label}
            if not best.converged:
                failed.append(name)
    if failed:
        warn(f"The fit without {listing(failed)} did not converge, so its test is unreliable.", ConvergenceWarning)
    return lines


def _terms(fitted: MixedFit) -> Sequence[Term]:
    if isinstance(fitted, StructuredFit):
        return fitted.joint.system.terms
    return [Term(t.name, Matrix("diag", np.ones(1)), [t.matrix], t.loading) for t in fitted.components.problem.terms]


def _images(terms: Sequence[Term], probe: Array) -> Array:
    """Each V_i times the probe."""
    images = [np.zeros(len(probe))]
    for term in terms:
        sums = [correlated(term.loading, level.T @ probe) for level in term.levels]
        for a, b in zip(*term.shape.pairs, strict=True):
            images.append(term.levels[a] @ sums[b] + term.levels[b] @ sums[a])
    return np.column_stack(images)


def _contains(larger: StructuredFit, smaller: MixedFit) -> bool:
    field, other = larger.design.spec.field, smaller.design.spec.field
    if other and not (field and set(other.directions) <= set(field.directions)):
        return False
    big, small = (fit.design.whole or fit.design for fit in (larger, smaller))
    if not determines(big.groups, small.groups) or (other and not determines(small.groups, big.groups)):
        return False
    own, others = _terms(larger), _terms(smaller)
    if sum(term.shape.kind == "us" for term in others) > sum(term.shape.kind == "us" for term in own):
        return False
    probe = np.cos(np.arange(larger.joint.system.nobs) ** 2.0)
    basis, images = _images(own, probe), _images(others, probe)
    basis /= np.maximum(np.linalg.norm(basis, axis=0), 1e-300)
    left = images - basis @ np.linalg.lstsq(basis, images, rcond=None)[0]
    return bool((np.linalg.norm(left, axis=0) <= 1e-7 * np.linalg.norm(images, axis=0)).all())


def _candidate(fitted: MixedFit) -> Candidate:
    if not isinstance(fitted, StructuredFit):
        return candidate(fitted)
    joint = fitted.joint
    return Candidate(
        joint.method, fitted.llf, joint.assembly.response, joint.system.plain, joint.parameters, len(joint.system.terms)
    )


def compare(larger: StructuredFit, smaller: MixedFit | None) -> tuple[float, float, int]:
    return likelihood_ratio(
        _candidate(larger),
        _candidate(smaller) if smaller else None,
        lambda: smaller is not None and _contains(larger, smaller),
    )
