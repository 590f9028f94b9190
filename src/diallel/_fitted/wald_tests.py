"""Tests of a mixed fit's fixed effects."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import linalg, special

from diallel._errors import DiallelError, choose
from diallel._estimation.information import covariance_along
from diallel._estimation.shapes import is_held
from diallel._fitted.analysis import PLAIN, Analysis
from diallel._fitted.hypotheses import term_hypothesis
from diallel._fitted.mixed import MixedFit
from diallel._inference.wald import AsymptoticInference
from diallel._typing import Array

Lines = dict[str, dict[str, float | str]]
"""Rows of an ANOVA by their names."""


class WaldTests:
    def __init__(self, fitted: MixedFit) -> None:
        self._fitted = fitted

    def uses_kenward_roger(self, ddf: str) -> bool:
        ddf = str(ddf).lower().replace("_", "-")
        choose("ddf", ddf, ("satterthwaite", "kenward-roger"))
        if ddf != "kenward-roger":
            return False
        joint = self._fitted.joint
        if joint.method != "reml":
            raise DiallelError("Kenward and Roger's method needs a REML fit. Use fit(method='reml').")
        if not joint.fit.system.is_linear:
            raise DiallelError(
                "Kenward and Roger's method needs a covariance that is linear in its parameters, which fa() and ar1() "
                "are not. Leave ddf= out."
            )
        return True

    @cached_property
    def _kenward_roger(self) -> tuple[Array, Array]:
        """The inverse of the expected information, and the adjusted covariance of the fixed parameters."""
        joint = self._fitted.joint
        information = joint.kept("expected information", lambda joint: joint.point.expected_information)
        free = ~joint.unknown & ~is_held(joint.objective.shapes)
        weights = joint.fit.with_outside_error(covariance_along(np.eye(joint.size)[:, free], information), information)
        return weights, self._fitted.inference.adjusted_covariance(weights)

    def joint(self, rows: Array, values: Array | float, ddf: str) -> tuple[float, float]:
        """F and its denominator df, for independent rows."""
        inference = self._fitted.inference
        covariance = inference.covariance
        multiplier = 1.0
        if self.uses_kenward_roger(ddf):
            weights, covariance = self._kenward_roger
            df, multiplier = inference.kenward_roger(rows, weights)
        else:
            df = inference.joint_satterthwaite(rows, self._fitted.joint.testing_covariance)
        gap = rows @ self._fitted.beta - values
        return multiplier * float(gap @ np.linalg.solve(rows @ covariance @ rows.T, gap)) / len(rows), df

    def errors(self, rows: Array, ddf: str) -> tuple[Array, Array]:
        """Each row's standard error and df."""
        inference = self._fitted.inference
        if not self.uses_kenward_roger(ddf):
            return np.sqrt(inference.variances(rows)), inference.satterthwaite(
                rows, self._fitted.joint.testing_covariance
            )
        weights, covariance = self._kenward_roger
        return np.sqrt(np.einsum("ij,ij->i", rows @ covariance, rows)), inference.satterthwaite(rows, weights)

    def hypotheses(self, typ: int, analysis: Analysis = PLAIN) -> dict[str, Array]:
        """For each fixed term, rows on β whose estimates are independent, with a variance of 1."""
        fixed = self._fitted.design.fixed
        terms = [k for k, block in enumerate(fixed.blocks) if block.factors]
        if not terms:
            return {}
        covariance = self._fitted.inference.covariance
        root = linalg.solve_triangular(np.linalg.cholesky(covariance), np.eye(len(covariance)), lower=True)
        full = fixed.basis.widen(root)
        types = {k: 1 if analysis.is_sequential(fixed.blocks[k]) else typ for k in terms}
        return {
            fixed.blocks[k].name: term_hypothesis(fixed, full, [k], own, weighted=True) @ root
            for k, own in types.items()
        }

    def terms(self, typ: int, ddf: str, analysis: Analysis) -> Lines:
        """The test of each fixed term."""
        label = "Kenward-Roger" if self.uses_kenward_roger(ddf) else "Satterthwaite"
        lines: Lines = {}
        for name, rows in self.hypotheses(typ, analysis).items():
            ratio, df = self.joint(rows, 0.0, ddf) if len(rows) else (np.nan, np.nan)
            pvalue = special.fdtrc(len(rows), df, ratio)
            lines[name] = {"df": len(rows), "df_denom": df, "F": ratio, "PR(>F)": pvalue, "test": label}
            if isinstance(self._fitted.inference, AsymptoticInference):
                statistic = ratio * len(rows)
                pvalue = special.chdtrc(len(rows), statistic)
                lines[name] = {"df": len(rows), "chi2": statistic, "PR(>F)": pvalue, "test": "Wald"}
        return lines
