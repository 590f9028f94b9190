"""Ceranka, Chudzik and Mejza (1990): their example and contrast vectors; lmerTest and pbkrtest on their design."""

import numpy as np
import pytest
from scipy import stats

import diallel as dl
from tests.support import GCA, RECIP, SCA, close, crosses, printed, trial

FORMULA = "yield ~ gca(female, male) + sca(female, male)"


@pytest.fixture(scope="module")
def sunflower():
    return dl.datasets.load("sunflower_constructed")


@pytest.fixture(scope="module")
def fit(sunflower):
    return dl.interblock(FORMULA, sunflower, block="block").fit()


def test_strata(fit):
    for stratum, table, effects in [
        ("intra", "183.07 9 56.78 36", "0.1125 -0.7175 -0.5625 1.1675"),
        ("inter", "157.19 9 8.61 5", "-2.7742 -0.2792 0.6908 2.3625"),
    ]:
        printed(fit.anova(stratum=stratum).loc[["genotypes", "Residual"], ["sum_sq", "df"]], table)
        printed(fit.get_effects("gca", stratum=stratum)["estimate"], effects)
    printed(fit.get_effects("gca", stratum="combined")["estimate"], "0.0239 -0.7041 -0.5241 1.2042")
    printed(fit.efficiency_factors()["weight"], "0.03068 " * 9)
    close(fit.efficiency_factors()["efficiency"], 5 / 6)


def test_hypotheses_1_to_6(fit):
    hypotheses = [
        ("gca",),
        ("sca",),
        ("gca", {1: 1}),
        ("gca", {1: 1, 2: -1}),
        ("sca", {(1, 1): 1}),
        ("sca", {(1, 2): 1, (1, 3): -1}),
    ]
    tables = [fit.combined_test(*each) for each in hypotheses]
    printed([table.loc["intra", "F"] for table in tables], "13.993 12.349 0.321 6.552 46.108 1.921")
    printed([table.loc["inter", "F"] for table in tables], "16.066 7.181 35.754 10.845 22.294 1.537")
    # The reference quotes z as 35.69 and 38.74; its own F ratios give 35.70 and 38.73.
    fisher = [
        -2 * np.log(stats.f.sf(a, df, 36) * stats.f.sf(b, df, 5))
        for a, b, df in [(13.993, 16.066, 3), (12.349, 7.181, 6)]
    ]
    close([table.loc["combined", "chi2"] for table in tables[:2]], fisher, atol=0.001)


def test_lmertest_and_pbkrtest(sunflower):
    """R's type 3 test of gca depends on the coding, in which a self had half a pair's weight."""
    reml = dl.mixed(FORMULA[:-1] + ", self_weight=0.5)", sunflower, random="block").fit()
    printed(reml.variance_components()["estimate"], "1.5315 1.5842")
    printed(reml.anova()[["F", "df_denom"]][:2], "10.970 38.646 13.160 38.646")
    printed(reml.anova(ddf="kenward-roger")[["F", "df_denom"]][:2], "10.800 38.929 12.955 38.929")


def test_lmertest_and_pbkrtest_unbalanced(sunflower):
    """lmerTest 3.1.3 and pbkrtest 0.5.2: m <- lmer(yield ~ factor(female) + factor(male) + (1|block)) on these rows."""
    data = sunflower.drop([0, 1, 6, 19, 20, 32, 39])
    model = dl.mixed("yield ~ C(female) + C(male)", data, random="block")
    reml = model.fit()
    printed([*reml.variance_components()["estimate"], reml.llf], "1.6506 2.4251 -101.29876")
    # anova(m, ddf="Kenward-Roger"), anova(m) and ranova(m)
    printed(reml.anova(ddf="kenward-roger")[["F", "df_denom"]][:2], "8.8213 36.222 15.2229 36.244")
    printed(reml.anova()["F"][:2], "9.0192 15.6653")
    printed([reml.anova().loc["block", "chi2"], 2 * reml.anova().loc["block", "PR(>F)"]], "6.4499 0.011096")
    # coef(summary(m)), and with ddf="Kenward-Roger"
    plain, adjusted = (reml.t_test("C(male)[T.3]", ddf=ddf) for ddf in ("satterthwaite", "kenward-roger"))
    printed([plain.effect.item(), plain.sd.item(), plain.df_denom], "4.8279 1.0154 37.543")
    printed([adjusted.sd.item(), adjusted.df_denom], "1.0331 38.220")
    close([plain.pvalue, reml.pvalues["C(male)[T.3]"]], 2.9173658e-05, atol=0, rtol=1e-4)
    close(reml.conf_int().loc["C(male)[T.3]"], plain.conf_int()[0])
    # confint(refitML(m), parm="theta_")^2, which interpolates the profile by a spline
    close(
        model.fit(method="ml").profile_intervals()[["ci_lower", "ci_upper"]],
        [[0.3781, 4.4561], [1.3439, 3.3982]],
        atol=2e-4,
    )


def gca_vector(method, p, i, cell):
    divisor = {1: 2 * p**2, 2: p * (p + 2), 3: 2 * p * (p - 2), 4: p * (p - 2)}[method]
    return [-2, p - 2, 2 * (p - 1)][cell.count(i)] / divisor


def sca_vector(method, p, pair, cell):
    """The scan has 1 for the last entry of type I's s_ij; it must be 2 for the vector to be a contrast."""
    if pair[0] == pair[1]:
        values = [1, 1 - p, (p - 1) ** 2] if method == 1 else [2, -2 * p, p * (p - 1)]
        return values[cell.count(pair[0])] / (p**2 if method == 1 else (p + 1) * (p + 2))
    shared = len(set(pair) & set(cell))
    if method > 2:
        return [2, 3 - p, (p - 2) * (p - 3)][shared] / ((p - 1) * (p - 2) * (2 if method == 3 else 1))
    kind = 3 if shared and cell[0] == cell[1] else shared
    if method == 1:
        return [2, 2 - p, p**2 - 2 * p + 2, -2 * (p - 1)][kind] / (2 * p**2)
    return [2, 1 - p, p**2 + p + 2, -2 * p][kind] / ((p + 1) * (p + 2))


@pytest.mark.parametrize("p", range(4, 10))
@pytest.mark.parametrize("method", [1, 2, 3, 4])
def test_contrast_vectors(method, p):
    data, cells = trial(p, method, reps=1, seed=p), crosses(p, method)
    fit = dl.ols(f"y ~ {GCA} + {SCA}" + f" + {RECIP}" * (method in (1, 3)), data).fit(mse=1, df_error=10)
    vectors = {
        "gca": [[gca_vector(method, p, i, cell) for cell in cells] for i in range(p)],
        "sca": [[sca_vector(method, p, pair, cell) for cell in cells] for pair in cells if pair[0] <= pair[1]],
    }
    if method in (1, 3):
        vectors["recip"] = [[((c == (i, j)) - (c == (j, i))) / 2 for c in cells] for i, j in cells if i < j]
    for term, matrix in vectors.items():
        close(fit.get_effects(term)["estimate"], np.array(matrix) @ data["y"])
        close(fit.get_effects(term)["std_err"], np.linalg.norm(matrix, axis=1))
