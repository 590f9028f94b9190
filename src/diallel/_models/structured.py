"""The mixed model with covariance structures."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from diallel._errors import DiallelError, listing
from diallel._estimation.structured.search import Point
from diallel._fitted.estimating import Variances
from diallel._fitted.structured.assembly import Assembly
from diallel._fitted.structured.joint import Joint
from diallel._fitted.structured.trait import StructuredFit, refuse
from diallel._models.mixed import DiallelMixedLM
from diallel._models.structured_results import StructuredResults
from diallel._saving.records import Reached
from diallel._statsmodels import LikelihoodModel
from diallel._typing import Array, Seed, Vector


class StructuredModel(DiallelMixedLM[StructuredResults]):
    """One trait with structures, or one of a multivariate model. Its parameters are those of ``cov_components()``."""

    _default_title = "Mixed diallel model with covariance structures"
    _place = 0

    def _start(self) -> None:
        if self._design.whole is None:
            self._assembly  # noqa: B018 - refuses a model that is too large before the dense arrays are made
        LikelihoodModel.__init__(self, *self._arrays())
        self.random, self.nobs = self._design.spec.random or "", len(self._design.rows)

    @cached_property
    def _assembly(self) -> Assembly:
        return Assembly(self._design, [self._design], [self._trait])

    def _facts(self) -> dict[str, object]:
        facts, field = super()._facts(), self._design.spec.field
        if field:
            facts["Residual"] = field.name + (", with a nugget" if field.nugget else "")
        return facts

    def _view(self, joint: Joint, options: Mapping[str, Any]) -> StructuredResults:
        return StructuredResults(self, StructuredFit(joint, self._place, self._analysis.aliases), options)

    def _restore(self, options: Mapping[str, Any], reached: Reached, progress: bool = True) -> StructuredResults:
        return self._view(Joint(self._assembly, options, reached, progress), options)

    def _point(self, params: Variances, reml: bool) -> Any:
        assembly = self._assembly
        given = pd.Series(params, dtype=float)
        theta = (
            given.reindex(assembly.names).to_numpy() if isinstance(params, Mapping | pd.Series) else given.to_numpy()
        )
        if len(theta) != len(assembly.names) or not np.isfinite(theta).all():
            raise DiallelError(f"params needs {len(assembly.names)} values, for {listing(assembly.names, 20)}.")
        for term, part in zip(assembly.system.terms, assembly.system.split(theta)[0], strict=True):
            if not np.allclose(term.shape.nearest(part[None])[0], part, rtol=0, atol=1e-6 * np.abs(part).max()):
                raise DiallelError(f"The values for {term.name} are not those of a covariance matrix.")
        return Point(assembly.system, assembly.system.plain.detrend(assembly.response)[1], theta, reml)

    def information(self, params: Variances, reml: bool = True) -> Array:
        """The average information on θ."""
        return self._point(params, reml).information

    def hessian(self, params: Variances, reml: bool = True) -> Array:
        """Not available with structures."""
        refuse("hessian()", "information() gives the average information.")

    def simulate(
        self, variances: Variances, *, params: Vector | None = None, nsim: int = 1, seed: Seed = None
    ) -> pd.DataFrame:
        """Not available with structures."""
        refuse("Simulation from given variances", "Use fit().simulate().")


DiallelMixedLM._kinds["structured"] = StructuredModel
