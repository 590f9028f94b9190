"""From the arguments of a mixed model's ``fit()`` to an estimator's output."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from diallel._errors import ConvergenceWarning, DiallelError, EstimabilityWarning, choose, listing, warn
from diallel._estimation.fits import Estimator, Fit, LikelihoodFit
from diallel._estimation.henderson import Plan
from diallel._estimation.likelihood import Maximum, Point
from diallel._formula.components import Components
from diallel._inference.tables import outside_error
from diallel._progress import bars
from diallel._saving.records import Reached
from diallel._typing import Array

Variances = Mapping[str, float] | Sequence[float] | float


class ConstantTraitError(DiallelError):
    """Some of the traits fitted together do not vary; `traits` holds their positions in the model."""

    traits: Sequence[int] = ()


def checked_estimator(
    components: Components,
    plan: Callable[[Components, Sequence[str] | None], Plan],
    method: str,
    priors: Variances | None = None,
    order: Sequence[str] | None = None,
    mse: float | None = None,
    df_error: float | None = None,
    maxiter: int = 100,
    start_params: Variances | None = None,
) -> Estimator:
    design, error, method = components.design, outside_error(mse, df_error), str(method).lower()
    choose("method", method, ("reml", "ml", "minque", "henderson"))
    for name, value, methods in (
        ("priors", priors, ["minque"]),
        ("order", order, ["henderson"]),
        ("mse", error, ["henderson"]),
        ("start_params", start_params, ["reml", "ml"]),
        ("residual_by", design.spec.residual_groups, ["reml", "ml"]),
        ("relationship", design.loadings or None, ["reml", "ml", "minque"]),
    ):
        if value is not None and method not in methods:
            raise DiallelError(
                f"{name} does not go with method={method!r}. Use method={methods[0]!r}, or leave it out."
            )
    start = None if start_params is None else components.vector(start_params, "start_params")
    prior = components.vector(1.0 if priors is None else priors, "priors", default=1.0)
    return Estimator(method, prior, plan(components, order) if method == "henderson" else None, error, maxiter, start)


def _saved_maximum(components: Components, reml: bool, response: Array, state: Any) -> Maximum:
    point = Point(components.problem, response, state["variances"], reml=reml, rescale=False)
    return Maximum(
        point.theta, state["at_zero"], point.llf, point.average_information, state["converged"], state["iterations"]
    )


def varying_responses(components: Components, traits: Sequence[int]) -> tuple[Array, Array]:
    """The traits on the design's rows, and their least-squares residuals; an error if some have none."""
    design, problem = components.design, components.problem
    responses = design.spec.responses[np.ix_(design.rows, np.array(traits))]
    residuals = problem.detrend(responses)[1]
    flat = np.abs(residuals).max(axis=0) <= 1e-13 * np.abs(problem.whiten(responses)).max(axis=0)
    if flat.any():
        constant = np.array(traits)[flat].tolist()
        error = ConstantTraitError(
            f"{listing(design.spec.traits[k] for k in constant)} does not vary once the fixed terms are fitted, so it "
            "has no variances. Leave it out."
        )
        error.traits = constant
        raise error
    return responses, residuals


def fit_traits(
    components: Components, estimator: Estimator, traits: Sequence[int], progress: bool, reached: Reached
) -> Fit:
    """Fit traits that share the design's rows; or take up the maxima that a saved fit `reached`."""
    problem, names = components.problem, [components.design.spec.traits[k] for k in traits]
    responses, residuals = varying_responses(components, traits)
    if components.notes():
        warn(" ".join(components.notes()), EstimabilityWarning)
    if reached is not None:
        reml = estimator.method == "reml"
        maxima = [_saved_maximum(components, reml, y, state) for y, state in zip(residuals.T, reached, strict=True)]
        return LikelihoodFit(estimator, problem, responses, maxima)
    with bars(progress):
        fit = estimator.fit(problem, responses, components.moments, progress)
    if not isinstance(fit, LikelihoodFit):
        return fit
    failed = [name for name, best in zip(names, fit.maxima, strict=True) if not best.converged]
    if failed:
        warn(
            f"{estimator.method.upper()} did not converge for {listing(failed)}, so the estimates are not the "
            "maximum. Raise maxiter, give start_params, or simplify the random terms.",
            ConvergenceWarning,
        )
    return fit
