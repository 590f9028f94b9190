"""The quick ways to profile limits, tests and errors, against the slow ones and against closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import sparse, stats

import diallel as dl
from diallel._fitted import likelihood_tests
from diallel._inference.profile_limits import _NewtonProfile
from tests.benchmarks.workloads import RANDOM
from tests.benchmarks.workloads import trial as workload
from tests.support import GCA, SCA, close, messy, quietly, seeds, trial


@settings(max_examples=6)
@given(seeds)
def test_newtons_profile_limits_are_those_of_a_search(seed):
    data, method = messy(seed, 4, 7, envs=2), ["reml", "ml"][seed % 2]
    with quietly():
        fit = dl.mixed("y ~ env", data, ["rep", GCA, SCA, f"env:{GCA}"], weights="w").fit(method)
    quick = fit.profile_intervals()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_NewtonProfile, "limit", lambda self, root: None)
        close(quick, fit.profile_intervals(), 1e-6, 2e-5)


def test_a_large_summary_has_the_exact_f_tests_of_a_balanced_design(monkeypatch):
    monkeypatch.setattr(likelihood_tests, "_LARGE", 0)
    model = dl.mixed("y ~ C(rep)", trial(7, 4, 3, seed=1), [GCA, SCA])
    fit, exact = model.fit(), model.fit("henderson").anova().loc[[GCA, SCA]]
    summary = fit.summary()
    tests = summary.tables[2].loc[[GCA, SCA]]
    close(tests[["df", "df_denom", "F", "PR(>F)"]], exact[["df", "df_denom", "F", "PR(>F)"]], 1e-8, 1e-4)
    assert "approximate F tests" in str(summary)
    assert set(fit.anova().loc[[GCA, SCA], "test"]) == {"likelihood ratio"}


def test_the_approximate_f_test_holds_its_level_on_unbalanced_data(monkeypatch):
    monkeypatch.setattr(likelihood_tests, "_LARGE", 0)
    data = messy(0, 4, 8, envs=3, reps=2)
    terms = [GCA, SCA, f"env:{GCA}", f"env:{SCA}"]
    traits = dl.mixed("y ~ env", data, terms).simulate([1, 0, 0.5, 0.5, 1], nsim=150, seed=0)
    fits = dl.mixed(f"{' + '.join(traits)} ~ env", data.join(traits), terms).fit()
    pvalues = [likelihood_tests.summary_tests(fits[name]._fitted.joint)[SCA]["PR(>F)"] for name in traits]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.05


def test_errors_read_from_the_selected_inverse_are_those_of_solves():
    fitted = dl.mixed("y ~ env", workload("pine", 0.3), RANDOM["pine"]).fit()._fitted
    equations, problem, rng = fitted.joint.point.equations, fitted.components.problem, np.random.default_rng(0)
    rows = problem.matrix[rng.choice(problem.nobs, 60)]
    for functions in (rows[:30], rows[:30] - rows[30:], rows[:30] * (problem.term_of == 1)):
        functions = sparse.csr_array(functions)
        functions.eliminate_zeros()
        expected = functions @ equations.apply_inverse(functions.toarray().T)
        close(equations.variances(functions), np.diagonal(expected))
        close(equations.covariance(functions), expected)
    assert len(problem.layout.batches) > 1


@pytest.mark.parametrize("method", ["reml", "minque", "henderson"])
def test_the_genetic_parameters_of_many_traits_are_each_traits_own(method):
    data = messy(0, 4, 7)
    traits = dl.mixed("y ~ 1", data, [GCA, SCA]).simulate([1, 0.2, 1], nsim=12, seed=0)
    traits.iloc[:3, 4], traits["sim_7"] = np.nan, 1.0
    with quietly():
        fits = dl.mixed(f"{' + '.join(traits)} ~ 1", data.join(traits), [GCA, SCA]).fit(method)
        quick, each = (fits.genetic_parameters(1, intervals=wanted) for wanted in (False, True))
    assert quick.index.equals(each.index)
    close(quick, each[["estimate", "std_err"]], 1e-8, 1e-6)


def test_a_cross_product_is_not_taken_for_a_mean_square(monkeypatch):
    data, terms, truth = trial(12, 3), [GCA, SCA, "maternal(f)", "paternal(m)"], np.array([2, 1, 2, 0, 1])
    traits = dl.mixed("y ~ 1", data, terms).simulate(truth, nsim=60, seed=1)
    fits = dl.mixed(f"{' + '.join(traits)} ~ 1", data.join(traits), terms).fit()
    ends = np.array(
        [
            np.quantile(np.maximum(own.joint.mean_squares.draws(own.variances, 0.05), 0), [0.025, 0.975], axis=1)
            for own in (fits[name]._fitted for name in traits)
        ]
    )
    assert ((ends[:, 0] <= truth) & (truth <= ends[:, 1])).mean(axis=0).min() > 0.87
    monkeypatch.setattr(likelihood_tests, "_LARGE", 0)
    assert "approximate F" not in str(fits["sim_1"].summary())
