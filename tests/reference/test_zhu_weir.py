"""Zhu and Weir (1996). Jackknife figures are their Tables 3 and 4; the others were recomputed by dense formulas."""

import numpy as np
import pytest

import diallel as dl
from tests.support import ZHU_WEIR, close, printed

TO_V = np.array([2, 1, 1, 1, 1])  # the paper's V_A is twice the variance of one effect


@pytest.fixture(scope="module")
def model():
    return dl.mixed("weight + tail_length ~ 1", dl.datasets.load("mice"), random=ZHU_WEIR)


@pytest.fixture(scope="module")
def minque(model):
    return model.fit(method="minque")


@pytest.fixture(scope="module")
def jackknife(minque):
    return minque.jackknife(["dam", "sire"])


def test_minque(minque):
    printed(minque["weight"].variance_components()["estimate"], "1.2302 0.2785 2.8214 2.0111 0.4086")
    printed(minque["tail_length"].variance_components()["estimate"], "2.3377 3.9554 -0.8159 5.3862 3.6209")
    printed(minque.covariance_components()["estimate"], "1.0959 0.7810 0.5354 1.6809 0.9688")


def test_reml(model):
    weight, tail = (model.fit()[trait] for trait in model)
    printed([*weight.variance_components()["estimate"], weight.llf], "1.6502 0.2760 2.4505 1.9114 0.4215 -151.8174")
    printed([*tail.variance_components()["estimate"], tail.llf], "2.2240 4.0107 0.0000 4.8144 3.3935 -232.9618")
    assert list(tail.variance_components()["at_zero"]) == [False, False, True, False, False]


def test_table_3(jackknife):
    for table, estimates, errors in [
        (jackknife["weight"].variance_components(), "3.741 -0.073 2.527 2.148 0.683", "0.892 0.269 0.359 0.747 0.226"),
        (
            jackknife["tail_length"].variance_components(),
            "6.012 0.321 -1.031 4.219 6.554",
            "3.432 2.756 0.934 4.161 2.069",
        ),
        (jackknife.covariance_components(), "3.126 -0.167 0.362 1.495 1.746", "1.506 0.808 0.389 1.570 0.648"),
    ]:
        printed(table["estimate"] * TO_V, estimates)
        printed(table["std_err"] * TO_V, errors)


def test_table_4(jackknife, minque):
    weight = jackknife["weight"]
    additive, linked = weight.get_effects("gca", method="aup"), weight.get_effects("sexlinked", method="aup")
    printed(additive["estimate"], "-0.957 -1.768 -0.748 0.739 -0.214 2.818 0.131")
    printed(additive["std_err"], "0.322 0.412 0.342 0.276 0.398 0.510 0.350")
    printed(linked.loc["male", "estimate"], "1.005 1.375 1.473 2.061 0.822 0.203 2.170")
    printed(linked.loc["female", "estimate"], "-0.454 0.250 -1.748 -0.987 -1.226 -3.639 -1.303")
    printed(weight.get_effects("maternal", method="aup")["estimate"], "0.325 1.198 1.830 -0.574 0.465 -3.021 -0.222")
    printed(weight.sex_difference(method="aup")["estimate"], "2.60")
    printed(
        minque["weight"].get_effects("gca", method="aup")["estimate"], "-0.578 -1.341 -0.645 0.681 -0.264 2.072 0.075"
    )


def test_table_4_for_tail_length(jackknife):
    """As printed; their last digit is sometimes off by one."""
    effects = {term: jackknife["tail_length"].get_effects(term, method="aup") for term in ("gca", "sca", "maternal")}
    close(effects["gca"]["estimate"], [-1.45, -3.09, 2.01, 2.14, -2.07, 1.80, 0.65], atol=0.015)
    close(effects["maternal"]["estimate"], [-0.57, 3.42, -1.34, -2.83, 2.87, -3.06, 1.50], atol=0.015)
    close(effects["sca"].loc[1, "estimate"], [-6.65, 2.64, 3.75, 0.72, 0.48, 1.82, 2.56], atol=0.015)
    close(effects["sca"].loc[1, "std_err"], [4.18, 1.45, 2.22, 1.32, 2.00, 1.63, 1.55], atol=0.015)


def test_contrasts_follow_from_the_effects(jackknife):
    weight = jackknife["weight"]
    dominance, linked, mother = (
        weight.get_effects(t, method="aup")["estimate"] for t in ("sca", "sexlinked", "maternal")
    )
    close(weight.heterosis_test(method="aup")["estimate"], -np.mean([dominance[k, k] for k in range(1, 8)]))
    differences = weight.reciprocal_differences(method="aup")["estimate"]
    close(differences["female", 3, 6], mother[3] - mother[6])
    close(differences["male", 3, 6], mother[3] - mother[6] + linked["male", 3] - linked["male", 6])


def test_exact_sampling_variances_of_table_1(minque):
    covariance = minque["weight"]._fitted.fit.minque.sampling_covariance(np.array([50.0, 30, 20, 20, 30]))
    printed(np.diagonal(covariance), "1055.6 146.2 172.5 229.2 33.8")


def test_silkworm():
    main = ZHU_WEIR.replace("sex)", "sex, system='ZW')").split(" + ")
    random = [*main, *(f"season:{term}" for term in main)]
    fit = dl.mixed("cocoon + fibroin ~ C(season)", dl.datasets.load("silkworm"), random=random).fit(method="minque")
    components = fit.variance_components()["estimate"]
    printed(components["cocoon"], "3783.73 12164.92 59126.90 -242.60 639.15 1629.50 1641.03 242.57 2228.02")
    printed(components["fibroin"], "677.18 672.55 113.28 51.94 11.66 31.52 -1.08 24.95 79.02")
    printed(fit.covariance_components()["estimate"], "1887.32 2703.02 2606.73 81.02 92.14 122.18 93.34 89.02 301.44")
    printed(fit["cocoon"].ratios()["estimate"], "0.088 0.142 0.688 0.000 0.015 0.019 0.019 0.003 0.026")
