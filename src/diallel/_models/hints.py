"""What to say when a user asks one kind of object for what another kind has."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING


def hints(remedy: str, names: str) -> dict[str, str]:
    return dict.fromkeys(names.split(), remedy)


UNFITTED = hints(
    "Call fit() first; this is a model, not its results.",
    "summary anova get_effects variance_components predict_crosses rank_parents heterosis params",
)
FIXED = hints(
    "It needs random terms: use dl.mixed, or a named analysis with model='random'.",
    "genetic_parameters ratios expected_mean_squares jackknife bootstrap simulate profile_intervals delta_method",
)
ONE_TRAIT = hints(
    "It needs random terms and several traits, as in dl.mixed('y1 + y2 ~ 1', ...).",
    "covariance_components correlations mean_cross_products",
)
MIXED = (
    hints("Use get_effects(term).", "random_effects")
    | hints("Use anova(), or compare_lr_test() for two fits.", "ssr compare_f_test")
    | hints("Use summary(), and params for the fixed parameters.", "summary2")
    | hints("Use variance_components().", "cov_re vcomp")
    | hints("Use predict(), or predict_crosses() for errors and intervals.", "get_prediction")
)
SEVERAL_TRAITS = hints(
    "It belongs to one trait: choose that with results[trait].",
    "params llf aic bic resid fittedvalues converged t_test f_test pairwise critical_differences bootstrap simulate "
    "profile_intervals delta_method wr_vr",
)


def refuse_keywords(function: str, other: Mapping[str, object], remedy: str) -> None:
    for name in other:
        raise TypeError(f"{function}() got an unexpected keyword argument {name!r}.{remedy}")


class Hinted:
    """Adds a remedy to the AttributeError for the names in `_hints`."""

    _hints: Mapping[str, str] = {}

    if not TYPE_CHECKING:  # to a type checker, this method would make every name valid

        def __getattr__(self, name: str) -> object:
            if name in self._hints:
                raise AttributeError(f"{type(self).__name__} has no {name}. {self._hints[name]}")
            return object.__getattribute__(self, name)
