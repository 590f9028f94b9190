"""Results for several traits: each trait's own, and their covariances."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from diallel._errors import DiallelError, EstimabilityWarning, ignoring, listing
from diallel._estimation.fits import Fit, HendersonFit, LikelihoodFit, MinqueFit
from diallel._fitted.pairs import Pair
from diallel._formula.components import Components
from diallel._genetics.parameters import Correlations
from diallel._inference.delta import delta_method
from diallel._models.by_trait import ByTrait, checked_correlations
from diallel._models.hints import SEVERAL_TRAITS, hinted_attribute
from diallel._models.jackknife import Units
from diallel._models.mixed_results import reached_by
from diallel._models.multi_jackknife import MultiTraitJackknifeResults
from diallel._progress import bars, track
from diallel._reporting.summary import Summary
from diallel._saving.records import File, Reached, load, shallow_copy, write_saved
from diallel._typing import Array, Data

if TYPE_CHECKING:
    from diallel._models.traits import MultiTraitModel

_SUMMARY_TRAITS = 12


class MultiTraitResults(ByTrait):
    """The fits of several traits. ``results[trait]`` is one trait's results, from all the rows that have that trait.

    Covariances are estimated pair by pair, on the rows that have both traits, so a matrix made of them need not be
    positive definite. MINQUE uses equation 9 of Zhu and Weir (1996), and Henderson's method the mean cross-products.
    REML and ML use equation 9 with priors that average the two traits' scaled variances.
    """

    def __init__(self, model: MultiTraitModel, options: Mapping[str, Any], reached: Reached, progress: bool) -> None:
        self.model, self.traits, self._fit_options, self._progress = model, model.traits, options, progress
        self._results: dict[int, Any] = {}
        self._fits: dict[int, tuple[Fit, Components, int]] = {}
        self._pairs: dict[tuple[int, int], Pair] = {}
        if not hasattr(model._first, "_fit_traits"):
            self._results = {k: model._model(k).fit(**options) for k in range(len(self.traits))}
            return
        for group in track(model._groups, "Traits", show=progress):
            own = model._first if group[0] == 0 else model._model(group[0])
            states = [reached[k] for k in group] if reached and reached[group[0]] else None
            fit, components = own._fit_traits(group, options, progress, states)
            self._fits.update({k: (fit, components, column) for column, k in enumerate(group)})
        methods = {fit.estimator.method for fit, _, _ in self._fits.values()}
        if len(methods) == 1:  # spelled out, so that a saved fit does not depend on the default
            self._fit_options = {**options, "method": methods.pop()}

    if not TYPE_CHECKING:

        def __getattr__(self, name):
            return hinted_attribute(self, name, SEVERAL_TRAITS)

    def __getitem__(self, trait: str) -> Any:
        k = self.model._find(trait)
        if k not in self._results:
            self._results[k] = self.model._model(k)._results(*self._fits[k], self._fit_options, self._progress)
        return self._results[k]

    def __repr__(self) -> str:
        return f"<MultiTraitResults for {listing(self.traits)}: see .summary(), or results[trait]>"

    def _reached(self) -> Reached:
        states = [reached_by(fit, column) for _, (fit, _, column) in sorted(self._fits.items())]
        return states if any(states) else None

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self.model._recipe.reduced(self._fit_options, self._reached())

    def __copy__(self) -> MultiTraitResults:
        return shallow_copy(self)

    def __deepcopy__(self, memo: dict[int, Any]) -> MultiTraitResults:
        return self.model._recipe.rebuild(self._fit_options, self._reached())

    def save(self, fname: File, remove_data: bool = False) -> None:
        """Write the fit, with its data, for :func:`diallel.load`."""
        write_saved(self, fname, remove_data)

    @classmethod
    def load(cls, fname: File) -> MultiTraitResults:
        """Open a saved fit; the same as :func:`diallel.load`."""
        return load(fname)

    def anova(self, *args: Any, **options: Any) -> pd.DataFrame:
        """Each trait's tests."""
        return self._stacked("anova", *args, **options)

    def predict_crosses(self, **options: Any) -> pd.DataFrame:
        """Each trait's ranked crosses."""
        return self._stacked("predict_crosses", **options)

    def rank_parents(self, **options: Any) -> pd.DataFrame:
        """Each trait's ranked parents."""
        return self._stacked("rank_parents", **options)

    def heterosis(self, *args: Any, **options: Any) -> pd.DataFrame:
        """Each trait's heterosis."""
        return self._stacked("heterosis", *args, **options)

    def expected_mean_squares(self) -> pd.DataFrame:
        """Each trait's expected mean squares; they differ only where the traits are missing in different rows."""
        return self._stacked("expected_mean_squares")

    def predict(self, exog: Data | None = None, **options: Any) -> pd.DataFrame:
        """The predictions, one column a trait."""
        return pd.DataFrame({name: self[name].predict(exog, **options) for name in self.traits})

    def variance_components(self) -> pd.DataFrame:
        """Each trait's variance components, indexed by trait and term."""
        if len(self.model._groups) > 1 or not self._fits or self._fits[0][1].absorbed:
            return self._stacked("variance_components").rename_axis(["trait", "term"])
        fit, components, _ = self._fits[0]
        grid = np.indices((len(self.traits), len(components))).reshape(2, -1)
        index = pd.MultiIndex(
            [self.traits, components.names], list(grid), names=["trait", "term"], verify_integrity=False
        )
        theta = fit.theta.T.ravel()
        at_zero = (theta == 0) & isinstance(fit, LikelihoodFit)
        with bars(self._progress):
            errors = fit.standard_errors().T.ravel()
        return pd.DataFrame({"estimate": theta, "std_err": errors, "at_zero": at_zero}, index)

    def _pair(self, first: str, second: str) -> Pair:
        if not self._fits or self.model._spec.residual_groups:
            raise DiallelError(
                "Covariance components need random terms and one residual variance. Use dl.mixed without residual_by."
            )
        key = a, b = self.model._find(first), self.model._find(second)
        if key not in self._pairs:
            fit, components, column = self._fits[a]
            if self._fits[b][0] is fit:
                return Pair(fit, components, (column, self._fits[b][2]))
            with ignoring(EstimabilityWarning):
                fit, components = self.model._model(a, b)._fit_traits(key, self._fit_options)
            self._pairs[key] = Pair(fit, components, (0, 1))
        if any(self._fits[k][1].names != self._pairs[key].components.names for k in key):
            raise DiallelError(
                f"The rows that have both {first!r} and {second!r} cannot separate the same components. Fit them apart."
            )
        return self._pairs[key]

    def _variances(self, trait: str) -> Array:
        fit, _, column = self._fits[self.model._find(trait)]
        return fit.theta[:, column]

    def _prepare(self, traits: Sequence[str] | None) -> None:
        """With many pairs, MINQUE's sampling covariances come more cheaply from one tensor."""
        for fit in {id(each[0]): each[0] for each in self._fits.values()}.values():
            if isinstance(fit, MinqueFit) and min(fit.theta.shape[1], len(traits or self.traits)) > 2:
                with bars(self._progress):
                    fit.minque.tensor  # noqa: B018

    def covariance_components(self, traits: Sequence[str] | None = None) -> pd.DataFrame:
        """The covariance components of each pair of traits (by default, of all), with normal-theory errors."""

        def table(first: str, second: str) -> pd.DataFrame:
            pair = self._pair(first, second)
            both, covariance = pair.moments()
            error = np.sqrt(np.diagonal(covariance)[-len(both) :])
            return pair.components.table(estimate=both, std_err=np.where(both != 0, error, np.nan))

        self._prepare(traits)
        return self._by_pair(table, traits)

    def correlations(self, traits: Sequence[str] | None = None) -> pd.DataFrame:
        """The correlation of each pair of traits in each term, then the genetic, phenotypic and residual ones.

        ``genetic`` sums the inherited terms, with gca twice; ``phenotypic`` adds their interactions and the residual.
        Errors are by the delta method. A correlation is NaN where a variance is not positive.
        """

        def table(first: str, second: str) -> pd.DataFrame:
            pair = self._pair(first, second)
            (both, covariance), function = pair.moments(), Correlations(pair.components)
            estimate, error = delta_method(
                function, np.r_[self._variances(first), self._variances(second), both], covariance
            )
            return pd.DataFrame({"estimate": estimate, "std_err": error}, function.names)

        self._prepare(traits)
        return checked_correlations(self._by_pair(table, traits))

    def mean_cross_products(self, traits: Sequence[str] | None = None) -> pd.DataFrame:
        """The mean cross-product of each pair of traits in each line of Henderson's table."""

        def table(first: str, second: str) -> pd.DataFrame:
            pair = self._pair(first, second)
            if not isinstance(pair.fit, HendersonFit):
                raise DiallelError(
                    "Mean cross-products belong to the analysis of variance. Use fit(method='henderson')."
                )
            columns = {"df": pair.fit.table.df, "mean_product": pair.fit.partition.mean_products(*pair.columns)}
            return pd.DataFrame(columns, [*pair.fit.names, pair.components.names[-1]])

        return self._by_pair(table, traits)

    def jackknife(
        self, units: Units = None, *, n_jobs: int | None = None, progress: bool | None = None
    ) -> MultiTraitJackknifeResults:
        """The jackknife of every trait and pair; see :meth:`DiallelMixedLMResults.jackknife`."""
        if not self._fits:
            raise DiallelError("The jackknife is for models with random terms. Use dl.mixed.")
        return MultiTraitJackknifeResults(self, units, n_jobs, self._progress if progress is None else progress)

    def summary(self) -> Summary:
        """The first traits' summaries, one after another, and the correlations of up to four traits."""
        sections: dict[str, pd.DataFrame] = {}
        notes: list[str] = []
        facts = self.model._first._facts() | {"Traits": listing(self.traits, _SUMMARY_TRAITS)}
        facts["Formula"] = f"trait ~{str(facts['Formula']).split('~', 1)[1]}"
        del facts["Rows"]
        for name in self.traits[:_SUMMARY_TRAITS]:
            own = self[name].summary()
            facts[name] = "; ".join(own._facts[key] for key in ("Rows", "Method", "Error") if key in own._facts)
            sections |= {f"{name}: {title}": table for title, table in zip(own._titles, own.tables[1:], strict=True)}
            notes += [f"{name}: {note}" for note in own.extra_txt]
        if self._fits and len(self.traits) <= 4 and not self.model._spec.residual_groups:
            sections["Correlations"] = self.correlations()
        return Summary(self.model._first._title, facts, sections, notes)
