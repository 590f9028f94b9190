"""The maximum of a structured model's likelihood, and what all its traits share."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from diallel._errors import ConvergenceWarning, DiallelError, EstimabilityWarning, choose, listing, warn
from diallel._estimation.structured.equations import StructuredEquations
from diallel._estimation.structured.search import Maximum, Point, Replicate, maximise
from diallel._estimation.structured.shapes import Matrix
from diallel._estimation.structured.steps import Charts, pseudo_inverse, sampling_covariance, scaled_spectrum
from diallel._estimation.structured.system import Term
from diallel._fitted.structured.assembly import Assembly
from diallel._inference.matrix_pivots import skewed_draws
from diallel._progress import bars
from diallel._saving.records import Reached
from diallel._sparse import densified
from diallel._typing import Array, Sparse

T = TypeVar("T")
_DRAWS = 2048


def checked_method(assembly: Assembly, options: Mapping[str, Any]) -> str:
    """Refuse what only single variances allow."""
    method = str(options.get("method") or "reml").lower()
    choose("method", method, ("reml", "ml", "minque", "henderson"))
    what = (
        "multivariate=True"
        if assembly.is_multivariate
        else ", ".join(
            [each.name for each in assembly.structures if not each.is_plain]
            + ([assembly.field.name] if assembly.field else [])
        )
    )
    if method in ("minque", "henderson"):
        name = "MINQUE" if method == "minque" else "Henderson's method"
        raise DiallelError(f"{name} (method={method!r}) does not fit {what}. Use method='reml' or 'ml'.")
    for name in ("priors", "order", "mse", "df_error", "start_params"):
        if options.get(name) is not None:
            raise DiallelError(
                f"{name} does not go with {what}. Leave it out; starting values come from a simpler fit."
            )
    return method


def _most_df(term: Term) -> int:
    """One less than the most effects that a level has in the data."""
    return max(2, *(int(np.count_nonzero(np.diff(level.tocsc().indptr))) for level in term.levels)) - 1


class Joint:
    """A search of the likelihood, or the maximum that a saved fit `reached`."""

    def __init__(self, assembly: Assembly, options: Mapping[str, Any], reached: Reached, progress: bool) -> None:
        self.assembly, self.system, self.progress = assembly, assembly.system, progress
        self.method, self.maxiter = checked_method(assembly, options), options.get("maxiter", 100)
        self._kept: dict[str, Any] = {}
        self.reml = self.method == "reml"
        self._trend, self.response = self.system.plain.detrend(assembly.response)
        if assembly.components.notes():
            warn(" ".join(assembly.components.notes()), EstimabilityWarning)
        if reached and reached[0]:
            state = reached[0]
            self.point = Point(self.system, self.response, self.system.theta(state["values"]), self.reml)
            self.maximum = Maximum(state["values"], self.point.llf, state["converged"], state["iterations"])
        else:
            with bars(progress):
                self.maximum, self.point = maximise(
                    self.system, self.response, assembly.starts, self.reml, self.maxiter
                )
        self.theta = self.point.theta
        self.unknown = self._unidentified()
        if self.unknown.any():
            self._settle_unknown()
        for note in self.notes():
            warn(note, EstimabilityWarning)
        if not self.maximum.converged:
            warn(
                f"{self.method.upper()} did not converge for {listing(assembly.trait_names)}, so the estimates are not "
                "the maximum. Raise maxiter, or simplify the structures.",
                ConvergenceWarning,
            )

    def kept(self, name: str, compute: Callable[[Joint], T]) -> T:
        """What is computed once for all the traits."""
        if name not in self._kept:
            self._kept[name] = compute(self)
        return self._kept[name]

    def reached(self) -> Reached:
        best = self.maximum
        return [{"values": list(best.values), "converged": best.converged, "iterations": best.iterations}]

    def _unidentified(self) -> Array:
        """Which elements of θ the design says nothing of. Any other lack of information is an error.

        Average information can be singular by chance; its mean over made-up responses is so only by design.
        """
        system, start = self.system, self.assembly.starts[0]
        charts = Charts(system.shapes, start, moving=True)
        jacobian, units = charts.jacobian(charts.start), self._units
        is_free = np.concatenate([np.full(len(each), getattr(each, "kind", "") != "fa") for each in system.shapes])

        def deficiency(information: Array) -> tuple[Array, Array]:
            unknown = is_free & (np.diagonal(information) * units**2 < 1e-12)
            known = jacobian[~unknown]
            values, vectors = scaled_spectrum(known.T @ information[np.ix_(~unknown, ~unknown)] @ known)
            lacking = sum(shape.count for shape in system.shapes) - unknown.sum() - (values > 1e-9).sum()
            moved = np.abs(jacobian @ vectors[:, values <= 1e-9]) / units[:, None] * ~unknown[:, None]
            return unknown, (moved > 1e-4 * moved.max(initial=0)).any(axis=1) & (lacking > 0)

        unknown, confounded = deficiency(self.point.information)
        if unknown.any() or confounded.any():
            theta, rng = system.theta(start), np.random.default_rng(0)
            equations = StructuredEquations(system, theta)
            count = 2 + max(term.shape.size for term in system.terms) if system.terms else 2
            probes = (system.plain.whiten(system.draw(theta, rng)) for _ in range(count))
            unknown, confounded = deficiency(
                np.sum([equations.information(equations.solve(each))[0] for each in probes], axis=0)
            )
        if confounded.any():
            names = [each.name for each in self.assembly.named if confounded[each.place].any()]
            raise DiallelError(
                f"The design cannot separate the parameters of {' and '.join(names)}, such as "
                f"{listing(np.array(self.assembly.names)[confounded], 3)}. Leave a term out, or give it a simpler "
                "structure; us(env):gca and fa(env, k):gca already hold the main effect of gca."
            )
        return unknown

    def _settle_unknown(self) -> None:
        """The search leaves such covariances anywhere, and predictions would depend on where."""
        values = list(self.maximum.values)
        for k, (shape, each) in enumerate(zip(self.system.shapes, self.assembly.named, strict=True)):
            if isinstance(shape, Matrix) and shape.kind == "us" and self.unknown[each.place].any():
                values[k] = shape.completed(self.theta[each.place], self.unknown[each.place])
        self.maximum = replace(self.maximum, values=values)
        self.point = Point(self.system, self.response, self.system.theta(values), self.reml)
        self.theta = self.point.theta

    @cached_property
    def _units(self) -> Array:
        """A typical size of each element of θ."""
        shapes = self.system.shapes
        return np.concatenate([np.outer(s.unit, s.unit)[s.pairs] if isinstance(s, Matrix) else [1.0] for s in shapes])

    def notes(self) -> list[str]:
        if not self.unknown.any():
            return []
        names = listing(np.array(self.assembly.names)[self.unknown])
        return [
            f"The design says nothing of {names}, which no plot or effect shares. It is reported as NaN, and "
            "predictions take the two as unrelated, except through any others."
        ]

    @property
    def parameters(self) -> int:
        return int(sum(shape.count for shape in self.system.shapes) - self.unknown.sum())

    @cached_property
    def effects(self) -> Array:
        effects = self.point.solution.effects.copy()
        effects[self.system.fixed_part] += self._trend
        return effects

    @cached_property
    def _information(self) -> Array:
        return self.point.information * np.outer(~self.unknown, ~self.unknown)

    @cached_property
    def sampling_covariance(self) -> Array:
        """Of θ, with each matrix held at its rank."""
        return sampling_covariance(self.system.shapes, self.maximum.values, self._information)

    @cached_property
    def _free_covariance(self) -> Array:
        """Of θ, if it could leave the boundary."""
        system, values = self.system, self.maximum.values
        charts = Charts(system.shapes, values, moving=True)
        jacobian = charts.jacobian(charts.start)
        return jacobian @ pseudo_inverse(jacobian.T @ self._information @ jacobian) @ jacobian.T

    @cached_property
    def _free_root(self) -> Array:
        values, vectors = np.linalg.eigh(self._free_covariance / np.outer(self._units, self._units))
        return self._units[:, None] * vectors * np.sqrt(np.maximum(values, 0))

    def allowance(self, functions: Sparse) -> Array:
        """Prasad and Rao's (1990) correction: twice the variance that θ's error passes on to a prediction."""
        shifts = self.point.effect_slopes @ self._free_root
        slabs = (densified(functions[k : k + 10_000]) @ shifts for k in range(0, functions.shape[0], 10_000))
        return 2 * np.concatenate([np.zeros(0), *((slab**2).sum(axis=1) for slab in slabs)])

    @cached_property
    def draws(self) -> Array:
        """(len θ, draws) plausible values, with each matrix made positive semi-definite."""
        noise = np.random.default_rng(0).standard_normal((len(self.theta), _DRAWS // 2))
        errors = self._free_root @ np.hstack([noise, -noise])
        draws, terms = self.theta[:, None] + errors, self.system.terms
        for k, (shape, each) in enumerate(zip(self.system.shapes, self.assembly.named, strict=True)):
            if isinstance(shape, Matrix):
                theta, df = self.theta[each.place], _most_df(terms[k]) if k < len(terms) else 0
                # A trait's parameters use its own variance; those over environments use mostly the first axis.
                basis = np.diag(shape.unit) if self.assembly.is_multivariate else shape.eigen(theta)[1]
                matrices = skewed_draws(shape.matrix(theta), shape.matrix(errors[each.place].T), df, basis)
                draws[each.place] = shape.nearest(matrices[:, shape.pairs[0], shape.pairs[1]]).T
        return draws

    def replicate(self) -> Replicate:
        return Replicate(self.system, self.maximum.values, self.reml, self.maxiter)
