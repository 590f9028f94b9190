"""Griffing's and Gardner and Eberhart's analyses against lmDiallel 1.0.1, and against Griffing's (1956) formulas."""

import json

import numpy as np
import pytest
from scipy import stats

import diallel as dl
from tests.support import close, printed, public, shared, trial

PAIR = ["estimate", "std_err"]


def test_maize():
    fit = dl.griffing(public("griffing_maize"), "yield", "parent1", "parent2").fit(mse=21.05, df_error=2558)
    printed(fit.anova()["F"][:2], "110.487 16.125")
    printed(fit.get_effects("gca")["estimate"], "9.351 -20.649 -10.163 -22.549 -1.506 -1.892 28.122 -6.935 26.222")
    printed(fit.get_effects("gca")["std_err"], "1.635 " * 9)


def test_grover():
    fit = dl.griffing(public("grover_diallel"), "yield", "parent1", "parent2", block="rep").fit()
    printed(fit.get_effects("gca")["estimate"], "1.4851 -0.9911 2.2631 5.4247 -4.2490 -3.9328")
    printed(fit.get_effects("gca")["std_err"], "1.4309 " * 6)
    printed(fit.get_effects("sca")[PAIR][:2], "-10.4026 4.5249 -9.7214 3.2629")


def test_lonnquist():
    parents = ["B", "G", "H", "K", "K2", "M"]
    data = public("lonnquist_maize")
    arguments = data[data["p1"].isin(parents) & data["p2"].isin(parents)], "yield", "p1", "p2"
    models = dl.griffing(*arguments), dl.gardner_eberhart(*arguments), dl.gardner_eberhart(*arguments, analysis=3)
    griffing, second, third = (model.fit(mse=7.1, df_error=60) for model in models)
    printed(griffing.anova()[["sum_sq", "df"]][:2], "234.23 5 238.94 15")
    printed(griffing.get_effects("gca").loc["B", PAIR], "1.4875 0.860")  # Griffing's formulas for method 2
    as_lmdiallel = dl.griffing(*arguments, self_weight=0.5).fit(mse=7.1, df_error=60)
    printed(as_lmdiallel.get_effects("gca").loc["B", PAIR], "1.292 0.907")
    printed(second.anova()["sum_sq"][:5], "234.23 238.94 115.44 59.72 63.781")
    printed(second.get_effects("varieties").loc["B", PAIR], "4.150 2.432")
    printed(second.get_effects("average_heterosis")[PAIR], "5.190 1.287")
    printed(second.get_effects("variety_heterosis").loc["K2", PAIR], "4.500 1.720")
    printed(
        third.anova().loc[["parents", "parents_vs_crosses", "gca", "sca"], "sum_sq"], "55.975 115.44 237.975 63.781"
    )
    printed(third.get_effects("gca").loc["K2", PAIR], "6.375 1.216")


@pytest.mark.parametrize("p", range(4, 10))
@pytest.mark.parametrize("method", [1, 2, 3, 4])
def test_expectations_and_components(method, p):
    arguments = trial(p, method, reps=3, seed=p), "y", "f", "m"
    fixed, random = (dl.griffing(*arguments, block="rep", model=model).fit() for model in ("fixed", "random"))
    gca, sca = {1: (2 * p, 2 * (p - 1) / p), 2: (p + 2, 1), 3: (2 * (p - 2), 2), 4: (p - 2, 1)}[method]
    own = {1: 2 * (p * p - p + 1) / p**2, 2: 1, 3: 2, 4: 1}[method]
    close(random.expected_mean_squares().iloc[1:3, :2], 3 * np.array([[gca, sca], [0, own]]))
    means = fixed.anova()["mean_sq"].to_numpy()[1:] / 3
    divisors = [gca, 2 if method == 3 else 1, 2][: len(means) - 1]
    close(fixed.variance_components()["estimate"][:-1], (means[:-1] - means[-1]) / divisors)
    close(fixed.anova()["F"][1:-1], means[:-1] / means[-1])
    share = sca / own
    close(random.anova()["F"].iloc[1], means[0] / (share * means[1] + (1 - share) * means[-1]))


@pytest.mark.parametrize("p", range(4, 10))
def test_variances_of_differences(p):
    forms = {
        1: {
            "i - j": 1 / p,
            "ii - jj": 2 * (p - 2) / p,
            "ii - ij": (3 * p - 2) / (2 * p),
            "ii - jk": 3 * (p - 2) / (2 * p),
        }
        | {"ij - ik": (p - 1) / p, "ij - kl": (p - 2) / p},
        2: {
            "i - j": 2 / (p + 2),
            "ii - jj": 2 * (p - 2) / (p + 2),
            "ij - ik": 2 * (p + 1) / (p + 2),
            "ij - kl": 2 * p / (p + 2),
        },
        3: {"i - j": 1 / (p - 2), "ij - ik": (p - 3) / (p - 2), "ij - kl": (p - 4) / (p - 2)},
        4: {"i - j": 2 / (p - 2), "ij - ik": 2 * (p - 3) / (p - 2), "ij - kl": 2 * (p - 4) / (p - 2)},
    }
    for method, variances in forms.items():
        table = dl.griffing(trial(p, method, reps=1), "y", "f", "m").fit(mse=1, df_error=20).critical_differences()
        close(table["critical_difference"], table["std_err"] * stats.t.isf(0.025, 20))
        for kind, variance in variances.items():
            close(table.loc[("gca(f, m)" if kind == "i - j" else "sca(f, m)", kind), "std_err"] ** 2, variance)


@pytest.mark.parametrize("case", ["all_21.05", "made_up_10_times_row_number"])
def test_reml_with_known_errors(case):
    wanted = json.loads(shared("reference/breeding.json").read_text())["known_errors_griffing_maize"][case]
    means = public("griffing_maize")
    errors = np.full(len(means), 21.05) if case == "all_21.05" else 10.0 * np.arange(1, len(means) + 1)
    terms = "gca(parent1, parent2) + sca(parent1, parent2)"
    fit = dl.mixed("yield ~ 1", means, terms, weights=1 / errors).fit(mse=1)
    close([*fit.vcomp, fit.llf], [wanted["gca"], wanted["sca"], wanted["reml_loglik"]], rtol=1e-5)
