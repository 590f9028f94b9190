"""Gates and Wilcox (1965): their barley example, and their tables' coefficients for 7 parents and 3 replicates."""

import itertools

import numpy as np
import pandas as pd
import pytest

import diallel as dl
from tests.support import close, printed, quietly


def layout(method, parents=7, reps=3, seed=0):
    """Whole plots are numbered at random in each replicate."""
    rng, rows = np.random.default_rng(seed), []
    for rep in range(reps):
        numbers = rng.permutation(parents)
        for i, j in itertools.product(range(parents), repeat=2):
            if i != j or method < 3:
                rows += [(rep, numbers[i], *pair) for pair in [(i, j), (j, i)][: 1 + (method in (1, 3))]]
    data = pd.DataFrame(rows, columns=["rep", "plot", "f", "m"])
    gca = rng.normal(0, 2, parents)
    return data.assign(y=gca[data["f"]] + gca[data["m"]] + rng.normal(size=len(data))).sample(frac=1, random_state=seed)


def analysis(data, **options):
    return dl.split_plot(data, "y", "f", "m", rep="rep", whole_plot="plot", **options)


def test_barley():
    fit = dl.split_plot(dl.datasets.load("barley"), "yield", "female", "male", rep="rep", whole_plot="wholeplot").fit()
    printed(fit.anova()["sum_sq"], "1150.52 11522.31 33.23 119.29 129.38 126.25 47.12 101.38")
    assert list(fit.anova()["df"]) == [1, 3, 3, 2, 2, 12, 6, 18]
    printed(fit.variance_components()["estimate"], "46.901 236.519 -1.589 3.152 7.199 2.017 0.278 5.632")
    printed(fit.genetic_parameters(1).loc[["additive_variance", "dominance_variance"], "estimate"], "473.0 3.152")
    with pytest.warns(dl.AssumptionWarning, match="exceeds 1"):
        printed(fit.genetic_parameters(0).loc[["additive_variance", "dominance_variance"], "estimate"], "946.1 12.61")
    for f in (0, 0.5, 1):  # section V
        table = fit.epistatic_coefficients(f)[["A", "D", "AA", "AD", "DD", "AAA"]]
        close(table.loc["gca"], [(1 + f) / 4, 0, (1 + f) ** 2 / 16, 0, 0, (1 + f) ** 3 / 64])
        close(
            table.loc["sca"],
            [0, (1 + f) ** 2 / 4, (1 + f) ** 2 / 8, (1 + f) ** 3 / 8, (1 + f) ** 4 / 16, 3 * (1 + f) ** 3 / 32],
        )


# The columns are rep, gca, δ, sca, then β, Δ, π in split-split plots, then the error.
@pytest.mark.parametrize(
    ("method", "df", "gca", "fifth"),
    [
        (4, [2, 6, 12, 14, 91], [0, 30, 2.5, 6, 1], [0, 0, 0.2308, 0, 1]),
        (2, [2, 6, 12, 21, 105], [0, 42, 3.5, 5.1429, 1], [0, 0, 0.2, 0, 1]),
        (3, [2, 6, 12, 14, 28, 63, 21, 105], [0, 60, 5, 12, 4, 0, 0, 1], [0, 0, -3, 0, 5, -1, 0, 1]),
        (1, [2, 6, 12, 21, 42, 63, 21, 126], [0, 84, 7, 10.2857, 3.4286, 0, 0, 1], [0, 0, -2, 0, 4, -0.5714, 0, 1]),
    ],
)
def test_coefficients(method, df, gca, fifth):
    random, mixed = (analysis(layout(method), model=model).fit() for model in ("random", "mixed"))
    with quietly(dl.EstimabilityWarning):
        assert list(random.anova()["df"]) == df
        close(mixed.anova()["sum_sq"], random.anova()["sum_sq"])
    assert f"method {method}" in random.summary().title
    table, fixed = random.expected_mean_squares(), mixed.expected_mean_squares()
    close(table.iloc[[1, 4]], [gca, fifth], atol=5e-5)
    assert list(fixed.index[fixed.pop("fixed")]) == ["gca", "sca", "reciprocals"][: 2 + (method in (1, 3))]
    close(fixed, table[fixed.columns])


@pytest.mark.parametrize("method", [1, 2, 3, 4])
def test_pooling_everything_gives_griffings_analysis(method):
    data = layout(method)
    pooled = analysis(data, pool=True, model="mixed").fit().anova()
    with quietly(dl.DataWarning):  # a split-split plot has each cross twice in a replicate
        plain = dl.griffing(data, "y", "f", "m", block="rep", method=method).fit().anova()
    close(pooled[["df", "sum_sq", "F"]], plain[["df", "sum_sq", "F"]])


def test_pooled_lines_join_the_error():
    data = layout(3)
    with quietly(dl.EstimabilityWarning):
        whole, pooled = analysis(data).fit().anova(), analysis(data, pool="split_plot").fit().anova()
    close(pooled.loc["Residual", ["df", "sum_sq"]], whole.loc[["split-plot error", "Residual"], ["df", "sum_sq"]].sum())
    close(pooled["sum_sq"][:-1], whole["sum_sq"].drop("split-plot error")[:-1])


@pytest.mark.parametrize("method", [1, 2, 3, 4])
def test_missing_plots_go_to_reml(method):
    model = analysis(layout(method, parents=5).iloc[4:])
    with pytest.raises(dl.DiallelError, match="4 plots are missing.*reml"):
        model.fit(method="henderson")
    with pytest.warns(dl.AssumptionWarning, match="by REML"):
        fit = model.fit()
    close(fit.llf, dl.mixed(model.formula, model.data.frame, random=model.random).fit().llf)


def test_a_layout_that_is_not_theirs():
    data = layout(4)
    with pytest.raises(dl.DiallelError, match="Whole plot 0 of replicate 0 has no parent common"):
        analysis(data.assign(plot=0))
