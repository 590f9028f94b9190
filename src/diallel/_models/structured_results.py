"""Results of a mixed model with covariance structures."""

from __future__ import annotations

import pandas as pd

from diallel._models.mixed_results import DiallelMixedLMResults


class StructuredResults(DiallelMixedLMResults):
    """A fit with covariance structures, or one trait of a multivariate fit.

    A term with a structure between environments enters ``rank_parents()`` and ``predict_crosses()`` as its mean over
    them, or with ``at=`` as its value in one.
    """

    @property
    def bse_re(self) -> pd.Series:
        """The standard errors of :meth:`variance_components`."""
        return self.variance_components()["std_err"]
