"""What a breeder and a referee read: the findings, the methods and the customary tables."""

import html
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import diallel as dl
from tests.support import close, factorial, messy, quietly, trial

ERRORS = "Standard errors and critical differences"


def text_of(fit, tmp_path, **options):
    with quietly():
        dl.report(fit, tmp_path / "r.html", plots=False, **options)
    page = (tmp_path / "r.html").read_text(encoding="utf8").split("</style>")[1]
    return html.unescape(re.sub(r"\s+", " ", re.sub("<[^>]+>", " ", page)))


def residual_squares(data, *labels):
    """Of y, after a mean for each level of each of these."""
    columns = np.hstack([pd.get_dummies(label).to_numpy(dtype=float) for label in labels])
    residuals = data["y"] - columns @ np.linalg.lstsq(columns, data["y"], rcond=None)[0]
    return residuals @ residuals


def test_the_findings_come_first_and_name_the_best(tmp_path):
    data = trial(6, 4, reps=3)
    fit = dl.griffing(data, "y", "f", "m", block="rep").fit()
    means = data.groupby(["f", "m"])["y"].mean()
    totals = pd.concat([means.groupby(level=k).sum() for k in (0, 1)]).groupby(level=0).sum()
    text = text_of(fit, tmp_path)
    assert text.index("Findings") < text.index("Methods") < text.index("Appendix") < text.index("gca(f, m)")
    assert "Warnings" not in text and f"highest GCA: {totals.idxmax()} (" in text
    assert "highest means: {} × {} (".format(*means.idxmax()) in text
    assert f"lowest GCA: {totals.idxmin()} (" in text_of(fit, tmp_path, lower=["y"])
    assert "6 parents in a diallel: all 15 pairs" in text and "3 replicates" in text and "Griffing B (1956)" in text


def test_a_slip_of_the_pen_is_named(tmp_path):
    data = trial(6, 4, reps=3)
    data.loc[20, "y"] += 15
    text = text_of(dl.griffing(data, "y", "f", "m", block="rep").fit(), tmp_path)
    assert "field book: {f} × {m}, rep {rep} (".format(**data.loc[20]) in text


def test_the_rows_of_an_unbalanced_diallel_are_adjusted():
    data = trial(5, 2, reps=3, lost_plots=0.15)
    tables = dl.tables(dl.griffing(data, "y", "f", "m", block="rep").fit())
    table = tables["Analysis of variance"]["y"]
    entry, is_self = data["f"] + data["m"], data["f"] == data["m"]
    steps = [is_self & False, is_self, entry.where(is_self, "cross"), entry]
    left = np.array([residual_squares(data, data["rep"], label) for label in steps])
    close(table.loc[["Parents vs crosses", "Crosses"], "sum_sq"], -np.diff(left)[[0, 2]])
    parents = residual_squares(data, data["rep"], entry.mask(is_self, "self")) - left[-1]
    named = dl.tables(dl.griffing(data, "y", "f", "m", block="rep", parents=True).fit())["Analysis of variance"]["y"]
    close([table.loc["Parents", "sum_sq"], named.loc["Parents", "sum_sq"]], [parents, parents])
    close(table.loc[["Entries", "Total"], "sum_sq"], [left[0] - left[-1], np.var(data["y"]) * len(data)])
    blocks = residual_squares(data, entry) - left[-1]
    ratio = blocks / 2 / (left[-1] / table.loc["Residual", "df"])
    close([table.loc["Replicates", "F"], tables["Mean squares"].loc["rep", ("y", "F")]], [ratio, ratio])


def test_henderson_does_not_test_blocks_that_hold_fixed_entries():
    plots = trial(5, 4, reps=3, lost_plots=0.2)
    rng = np.random.default_rng(0)
    data = pd.concat([plots.assign(y=plots["y"] + rng.normal(size=len(plots))) for _ in range(2)], ignore_index=True)
    with quietly():
        fit = dl.griffing(data, "y", "f", "m", block="rep", subsamples=True).fit("henderson")
        pvalues = dl.tables(fit)["Analysis of variance"]["y", "pvalue"]
    assert np.isnan(pvalues["Replicates"]) and pvalues[["GCA", "SCA"]].notna().all()


def test_rows_have_a_papers_names():
    fit = dl.griffing(trial(4, 3, envs=2).rename(columns={"env": "Site"}), "y", "f", "m", block="rep", env="Site").fit()
    rows = set(dl.tables(fit)["Analysis of variance"].index)
    assert {"Sites", "Replicates within sites", "GCA × sites", "Reciprocal effects × sites", "Total"} <= rows


def test_bakers_ratio_is_of_griffings_components():
    fit = dl.griffing(trial(6, 4, reps=3), "y", "f", "m", block="rep").fit()
    table = fit.anova()
    _, gca, sca, error = table["mean_sq"] / 3
    found = dl.tables(fit)["Importance of GCA and SCA"]["y", "estimate"]
    close(found["Baker's ratio"], 2 * (gca - error) / 4 / (2 * (gca - error) / 4 + sca - error))
    close(found["GCA, %"], 100 * 5 * gca / (5 * gca + 9 * sca))


@pytest.mark.parametrize("is_named", [True, False])
def test_each_comparison_in_a_factorial_has_its_own_error(is_named):
    data = factorial(5, 3)
    with quietly():
        formula = dl.ols("y ~ C(rep) + gca(f, m) + sca(f, m)", data)
        fit = (dl.line_tester(data, "y", "f", "m", block="rep") if is_named else formula).fit()
        found = fit.critical_differences()["std_err"]
    variance = fit.scale / 3
    of_sca = found.droplevel(0)[["ij - ik", "ij - kj", "ij - kl"]]
    close(of_sca**2, 2 * variance * np.array([4 / 5, 2 / 3, 1 - 1 / 5 - 1 / 3]))
    if is_named:
        close(found.iloc[:2] ** 2, [2 * variance / 3, 2 * variance / 5])


def test_selfs_and_crosses_have_their_own_errors(tmp_path):
    fit = dl.griffing(trial(6, 1, reps=4), "y", "f", "m", block="rep").fit()
    errors = dl.tables(fit)[ERRORS]["y", "estimate"]
    close([errors["sca", "SE"] ** 2, errors["sca of selfs", "SE"] ** 2], np.array([26 / 72, 25 / 36]) * fit.scale / 4)
    printed = float(re.search(r"CD 5%, two effects ([\d.]+)", text_of(fit, tmp_path))[1])
    assert round(stats.t.ppf(0.975, fit.df_resid) * np.sqrt(fit.scale / 4 / 6), 2) == round(printed, 2)


def test_a_parent_alone_in_its_set_has_no_gca():
    lone = pd.DataFrame({"f": "D", "m": "S", "rep": [1, 2, 3], "y": [30.0, 31, 29]})
    with quietly():
        tables = dl.tables(dl.line_tester(pd.concat([factorial(), lone], ignore_index=True), "y", "f", "m").fit())
    gca = tables["General combining ability"]["y", "estimate"].droplevel(0)
    assert gca[["D", "S"]].isna().all() and gca.drop(["D", "S"]).notna().all()
    assert np.isnan(tables["Specific combining ability"].loc[("D", "S"), ("y", "estimate")])


def test_without_an_error_nothing_claims_a_test(tmp_path):
    with quietly():
        fit = dl.griffing(trial(5, 2, reps=1), "y", "f", "m").fit()
    text = text_of(fit, tmp_path)
    assert "no error to test against" in text and "P < 0.05" not in text and "significant" not in text


def test_lines_and_testers_numbered_alike_are_a_factorial(tmp_path):
    data = factorial(4, 3)
    data = data.assign(f=data["f"].str[1:].astype(int), m=data["m"].str[1:].astype(int) - 4)
    text = text_of(dl.line_tester(data, "y", "f", "m", block="rep").fit(), tmp_path)
    assert "7 parents in a factorial" in text and "all 12 crosses" in text and "a self" not in text


def test_a_column_has_one_number_of_decimals(tmp_path):
    with quietly():
        dl.report(dl.griffing(messy(parents=5), "y", "f", "m", block="rep").fit(), tmp_path / "r.html", plots=False)
    for table in re.findall(r"<tbody>.*?</tbody>", (tmp_path / "r.html").read_text(encoding="utf8"), re.DOTALL):
        assert len(set(map(len, re.findall(r"<td>−?\d+\.(\d+)", table)))) == 1


def test_latex_keeps_labels_as_text_and_compiles(tmp_path):
    data = trial(4, 4).replace({"P1": r"\input{x} 50% & a_b #$^~"}).rename(columns={"y": "[y]"})
    with quietly():
        dl.report(dl.griffing(data, "[y]", "f", "m", block="rep").fit(), tmp_path / "my trial.tex", figures="svg")
    assert r"\textbackslash{}input\{x\} 50\% \& a\_b" in (tmp_path / "my trial.tex").read_text(encoding="utf8")
    assert {"figure_1.pdf", "figure_1.svg"} <= {file.name for file in (tmp_path / "my_trial_figures").iterdir()}
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    subprocess.run(["pdflatex", "-halt-on-error", "my trial.tex"], cwd=tmp_path, check=True, capture_output=True)


@pytest.mark.parametrize(("analysis", "line"), [(dl.hayman, "a"), (dl.gardner_eberhart, "varieties")])
def test_analyses_that_split_gca_keep_their_order(analysis, line, tmp_path):
    options = {"analysis": 2} if analysis is dl.gardner_eberhart else {}
    fit = analysis(trial(5, 2 if options else 1), "y", "f", "m", block="rep", **options).fit()
    with quietly():
        tables = dl.tables(fit)
    close(tables["Analysis of variance"].loc[line, ("y", "F")], fit.anova().loc[line, "F"])
    close(tables["Mean squares"].loc[line, ("y", "F")], fit.anova().loc[line, "F"])
    text = text_of(fit, tmp_path)
    assert "Baker's ratio is" not in text and "ranking may be chance" not in text


def test_with_parents_the_verdict_is_that_of_the_crosses(tmp_path):
    data = trial(6, 2, reps=3)
    data["y"] -= 30 * (data["f"] == data["m"])
    alone = dl.tables(dl.griffing(data[data["f"] != data["m"]], "y", "f", "m", block="rep").fit())
    ratio = alone["Importance of GCA and SCA"].loc["Baker's ratio", ("y", "estimate")]
    text = text_of(dl.griffing(data, ["y", "z"], "f", "m", block="rep").fit(), tmp_path)
    assert f"without the parents, Baker's ratio is {ratio:.2f}" in text


def test_a_structure_is_no_factor_of_the_field(tmp_path):
    with quietly():
        fit = dl.mixed("y ~ env/C(rep)", trial(6, 4, 2, 3), random="gca(f, m) + diag(env):gca(f, m)").fit()
    text = text_of(fit, tmp_path, inbreeding=1)
    assert "had 3 environments and 2 replicates" in text and "GCA × environments is" in text


def test_the_best_parent_of_each_site_is_named(tmp_path):
    data = trial(5, 4, reps=3, envs=2)
    for env, parent in (("E1", "P2"), ("E2", "P4")):
        data["y"] += 30 * ((data["env"] == env) & (data[["f", "m"]] == parent).any(axis=1))
    fit = dl.griffing(data, "y", "f", "m", block="rep", env="env").fit()
    assert "The highest GCA is that of P2 in E1 and P4 in E2." in text_of(fit, tmp_path)


def test_hendersons_table_has_the_entries():
    data = trial(5, 4, reps=2, envs=3)
    with quietly():
        tables = dl.tables(dl.griffing(data, "y", "f", "m", block="rep", env="env", env_model="random").fit())
    entries = tables["Analysis of variance"]["y"].loc["Entries"]
    close(entries[["df", "mean_sq"]], [9, 6 * data.groupby(["f", "m"])["y"].mean().var()])
