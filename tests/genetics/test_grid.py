"""A prediction is the mean of model rows over one grid."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import diallel as dl
from diallel import gca, inbreeding  # noqa: F401
from tests import kriging
from tests.kriging import same, times
from tests.support import GCA, SCA, close, disconnected, factorial, messy, quietly, trial

VALUE = ["estimate", "std_err"]
BOTH = [kriging.gca, kriging.sca]


def columns(data, *names):
    """A function that gives any rows the indicators of the combinations in the data."""
    cells = data[list(names)].drop_duplicates()
    return lambda rows: np.prod([same(name)(rows, cells) for name in names], axis=0)


def ones(rows):
    return np.ones((len(rows), 1))


def check(table, fit, data, design, kernels, rows, weights, counted=None):
    for f, m in table.index[:: max(1, len(table) // 8)]:
        own = rows(f, m) if callable(rows) else rows
        wanted = kriging.predict(data, design, kernels, fit._working, own.assign(f=f, m=m), weights, counted)
        close(table.loc[(f, m), VALUE], wanted, atol=1e-6)


@pytest.mark.parametrize("fixed", ["env:C(rep)", "C(rep):env", "env + env:C(rep)", "env * C(rep)", "block + env"])
def test_sites_weigh_equally_whatever_their_blocks(fixed):
    data = messy(method=4, envs=2).query("env == 'E1' or rep < 3")
    data = data.assign(block=data["env"] + data["rep"].astype(str))
    fit = dl.mixed(f"y ~ {fixed}", data, random=[GCA, SCA, f"env:{GCA}"]).fit()
    rows = data[["env", "rep"]].drop_duplicates()
    kernels, design = [*BOTH, times(same("env"), kriging.gca)], columns(data, "env", "rep")
    check(fit.predict_crosses(), fit, data, design, kernels, rows, np.where(rows["env"] == "E1", 1 / 6, 1 / 4), [0, 1])
    there = fit.predict_crosses(at={"env": "E2"})
    check(there, fit, data, design, kernels, rows.query("env == 'E2'"), [0.5, 0.5])
    assert there.attrs["grid"]["env"] == "at E2"


def test_a_random_site_where_a_parent_was_not_grown():
    data = trial(6, 4, envs=3).query("env != 'E1' or (f != 'P1' and m != 'P1')")
    data = data.assign(cross=data["f"] + data["m"])
    fit = dl.mixed("y ~ 1", data, random=["env", GCA, SCA, f"env:{GCA}", "env:cross", "env:rep"]).fit()
    by_site = [times(same("env"), kernel) for kernel in (*BOTH, same("rep"))]
    rows = kriging.grid(env=["E1"], rep=[1])
    check(fit.predict_crosses(at={"env": "E1"}), fit, data, ones, [same("env"), *BOTH, *by_site], rows, [1], range(5))
    parents, crosses = fit.rank_parents(at={"env": "E2"})["estimate"], fit.get_effects("env:gca")["estimate"]
    close(parents.sort_index(), fit.get_effects("gca")["estimate"] + crosses["E2"])


@pytest.mark.parametrize("fixed", ["set", "set:C(rep)", "set + block", "I(1.0 * (set == 'S1')) + block"])
def test_a_factor_whose_levels_share_no_parents(fixed):
    data = disconnected(2, 5).assign(y=lambda d: d["y"] + 100 * (d["set"] == "S1"))
    data = data.assign(block=data["set"] + data["rep"].astype(str))
    fit = dl.mixed(f"y ~ {fixed}", data, random=[GCA, SCA]).fit()
    design = columns(data, "set") if fixed == "set" else columns(data, "set", "rep")
    with pytest.warns(dl.AssumptionWarning, match=r"share no parents.*roles=\{'set'"):
        table = fit.predict_crosses()
    check(table, fit, data, design, BOTH, kriging.grid(set=["S0", "S1"], rep=[1, 2]), [0.25] * 4)
    close(fit.predict_crosses(groups=[]), table)
    kept = fit.predict_crosses(groups="set")
    check(kept, fit, data, design, BOTH, lambda f, m: kriging.grid(set=[f[:2], m[:2]], rep=[1, 2]), [0.25] * 4)
    assert kept.attrs["grid"]["set"] == "follows the cross"


def test_new_lines_each_year_with_the_same_testers():
    data = factorial(8, 3).assign(year=lambda d: np.where(d["f"] < "P5", 2020, 2021))
    data["y"] += 50 * (data["year"] - 2020)
    fit = dl.mixed("y ~ C(year)", data, random="gca(f) + gca(m)").fit()
    table = fit.predict_crosses()
    check(table, fit, data, columns(data, "year"), [same("f"), same("m")], kriging.grid(year=[2020, 2021]), [0.5] * 2)


@pytest.mark.parametrize("layout", ["set + C(rep)", "set:C(rep)", "block"])
def test_what_fixed_gca_absorbs_stays_with_the_cross(layout):
    data = disconnected(2, 5)
    data = data.assign(block=data["set"] + data["rep"].astype(str))
    with quietly():
        table = dl.ols(f"y ~ {layout} + {GCA} + {SCA}", data).fit().predict_crosses()
    means = data.groupby(["f", "m"])["y"].mean()
    close(table.loc[means.index, "estimate"], means)


@pytest.mark.parametrize("term", ["inbred", "C(inbred)", "I(f == m)", "kind"])
def test_a_column_for_selfs_is_heterosis(term):
    data = messy(method=2).assign(inbred=lambda d: 1 * (d["f"] == d["m"]))
    data = data.assign(y=data["y"] - 9 * data["inbred"], kind=np.where(data["inbred"], "parent", "hybrid"))
    fits = [dl.mixed(f"y ~ C(rep) + {each}", data, random=[GCA, SCA]).fit() for each in (term, "heterosis(f, m)")]
    close(*(fit.predict_crosses(selfs=True) for fit in fits), atol=1e-5)
    with quietly(dl.EstimabilityWarning):
        close(*(fit.heterosis() for fit in fits), atol=1e-5)


def test_a_covariate_of_the_parents_follows_the_cross():
    data = trial(7, 3).assign(size=lambda d: d["f"].str[1].astype(float) ** 2)
    fit = dl.mixed("y ~ size", data.assign(y=data["y"] + data["size"]), random=[GCA, SCA]).fit()
    with pytest.warns(dl.AssumptionWarning, match="'size'"):
        fit.predict_crosses()
    fit = dl.mixed("y ~ size", fit.model.data.frame, random=[GCA, SCA], roles={"size": "genetic"}).fit()
    close(fit.predict_crosses().loc[list(zip(data["f"], data["m"], strict=True)), "estimate"], fit.fittedvalues)
    close(fit.predict_crosses(groups=[]), fit.predict_crosses(at={"size": data["size"].mean()}))


def test_slopes_at_the_mean_or_at_a_value():
    data = messy(method=4).assign(t=lambda d: 10 + 8 * d["w"])
    data["y"] += data["t"] * (data["f"].str[1].astype(int) + data["m"].str[1].astype(int)) / 9
    fit = dl.mixed("y ~ t + I(t**2)", data, random=[GCA, SCA, f"I(t):{GCA}"]).fit()
    kernels, design = [*BOTH, times(kriging.slope("t"), kriging.gca)], lambda rows: np.vander(rows["t"], 3)
    check(fit.predict_crosses(), fit, data, design, kernels, data[["t"]], np.full(len(data), 1 / len(data)))
    check(fit.predict_crosses(at={"t": 30}), fit, data, design, kernels, kriging.grid(t=[30.0]), [1])
    fixed = [dl.ols(f"y ~ {t} * {GCA}", data).fit() for t in ("t", "center(t)")]
    close(*(each.rank_parents() for each in fixed))
    close(fixed[0].rank_parents().sort_index()[VALUE], fixed[1].get_effects("gca")[VALUE])


def test_data_of_one_sex():
    data = trial(6, 3).assign(sex="M")
    fits = [dl.mixed("y ~ 1", data, random=[GCA, SCA, term]).fit() for term in ("sexlinked(f, m, sex)", "maternal(f)")]
    close(*(fit.predict_crosses() for fit in fits))
    close(*(fit.reciprocal_differences() for fit in fits))
    with pytest.raises(dl.DiallelError, match="no sex 'F'"):
        fits[0].predict_crosses(at={"sex": "F"})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at": {"evn": "E1"}}, "Did you mean 'env'"),
        ({"at": {"env": "E7"}}, "no level 'E7'"),
        ({"at": {"env": ["E1", "E2"]}}, "one value of 'env'"),
        ({"at": {"f": "P1"}}, "The cross determines 'f'"),
        ({"at": {"w": -1}}, "undefined at -1"),
        ({"at": "E1"}, "a value for each column"),
        ({"groups": "env"}, "use at="),
    ],
)
def test_bad_choices(options, message):
    fit = dl.ols(f"y ~ env + np.log(w) + {GCA}", trial(5, 4, envs=2)).fit()
    with quietly(dl.DataWarning), pytest.raises(dl.DiallelError, match=message):
        fit.predict_crosses(**options)


def test_untested_crosses_expect_their_parents_heterosis():
    data = trial(7, 2, lost_plots=0.1, reps=3).assign(y=lambda d: d["y"] + 30 * (d["f"] != d["m"]))
    data = data[~(data["f"] + data["m"]).isin(["P1P2", "P3P6", "P4P5"])]
    parts = "heterosis(f, m) + parent_heterosis(f, m) + specific_heterosis(f, m)"
    tables = [dl.ols(f"y ~ {GCA} + {terms}", data).fit().predict_crosses() for terms in (SCA, parts)]
    tables.append(dl.ols(f"y ~ {GCA} + {SCA}", data.query("f != m")).fit().predict_crosses())
    for table in tables[1:]:
        close(table[["estimate", "plots"]], tables[0][["estimate", "plots"]])
    close(tables[0], tables[1])


def test_parents_that_a_term_has_not_met():
    names = [f"P{k}" for k in range(1, 9)]
    root = np.eye(8) + np.random.default_rng(0).uniform(0, 0.4, (8, 8))
    kinship = pd.DataFrame(root @ root.T, names, names)
    data = trial(6, 1).query("f != 'P6'")
    data["y"] += data["f"].str[1].astype(int) ** 2 / 3 + (data["f"] != data["m"]) * data["m"].str[1].astype(int)
    terms = [GCA, SCA, "maternal(f)", "parent_heterosis(f, m)"]
    fit = dl.mixed("y ~ heterosis(f, m)", data, random=terms, relationship=kinship).fit()

    def crossed(rows):
        return 1.0 * (rows["f"] != rows["m"]).to_numpy()

    def related(a, b):
        return kriging.gca(a, b, kinship)

    def design(rows):
        return np.c_[ones(rows), crossed(rows)]

    def wanted(f, m, weights, counted=None):
        rows = pd.DataFrame({"f": f, "m": m})
        return kriging.predict(data, design, kernels, fit._working, rows, weights, counted)

    kernels = [related, kriging.sca, same("f"), lambda a, b: np.outer(crossed(a), crossed(b)) * kriging.gca(a, b)]
    assert (fit._theta > 0.05).all()
    table = fit.predict_crosses(selfs=True)
    for f, m in [("P7", "P8"), ("P7", "P7"), ("P6", "P6"), ("P6", "P1"), ("P1", "P8")]:
        close(table.loc[(f, m), VALUE], wanted([f], [m], [1]), atol=1e-6)
        frame = fit.get_prediction({"f": f, "m": m}).summary_frame()
        close(frame[["mean", "mean_se", "mean_ci_lower"]].iloc[0], table.loc[(f, m), [*VALUE, "ci_lower"]])
    close(fit.reciprocal_differences().loc[("P6", "P7"), VALUE], wanted(["P6", "P7"], ["P7", "P6"], [1, -1]), atol=1e-6)
    close(fit.get_effects("maternal").loc["P6", VALUE], [0, np.sqrt(fit._theta[2])])
    close(fit.pairwise("maternal").loc[("P6", "P7"), VALUE], [0, np.sqrt(2 * fit._theta[2])])
    own, ranked = fit.get_effects("gca").loc["P8"], fit.rank_parents().loc["P8"]
    close([ranked["estimate"], ranked["std_err"] ** 2], [own["estimate"], own["std_err"] ** 2 + fit._theta[3]])


def test_each_parents_inbreeding(engine):
    data = messy(lost_crosses=0).assign(inbred=lambda d: 1 * (d["f"] == d["m"]))
    fits = [dl.mixed("y ~ inbred", data, random=[GCA, term]).fit() for term in ("inbreeding(f, m)", "I(inbred):f")]
    close(*(fit.predict_crosses(selfs=True).sort_index().xs("P1")["estimate"] for fit in fits), atol=1e-5)
    alone, beside = (dl.ols(f"y ~ {GCA} + {term}inbreeding(f, m)", data).fit() for term in ("", "heterosis(f, m) + "))
    own = alone.get_effects("inbreeding")["estimate"]
    close(beside.get_effects("inbreeding")["estimate"], own - own.mean())
    close(beside.get_effects("heterosis")["estimate"], -own.mean())
    close(smf.ols(f"y ~ {GCA} + inbreeding(f, m)", data).fit().fittedvalues, alone.fittedvalues)


def test_one_groups_gca_in_plain_statsmodels(engine):
    fits = [smf.ols(f"y ~ {terms}", factorial()).fit() for terms in ("gca(f) + gca(m)", "C(f, Sum) + C(m, Sum)")]
    close(*(fit.fittedvalues for fit in fits))
    close(*(fit.params["Intercept"] for fit in fits))


def test_one_tester_a_year():
    data = factorial(8, 3).assign(year=lambda d: 2000 + d["m"].str[1:].astype(int))
    data["y"] += 10 * (data["year"] - 2000)
    fit = dl.mixed("y ~ C(year)", data, random=[GCA, SCA]).fit()
    table = fit.predict_crosses()
    check(table, fit, data, columns(data, "year"), BOTH, kriging.grid(year=[2009, 2010, 2011]), [1 / 3] * 3)
    shares = dl.mixed("y ~ 1", data, random=["year", "year:rep", GCA, SCA]).fit().ratios()
    assert list(shares.index) == [GCA, SCA, "Residual"]


def test_random_benches_of_crosses_are_blocks():
    data = trial(7, 4).assign(bench=lambda d: (d["f"] + d["m"]).factorize()[0] % 4)
    assert "bench" not in dl.mixed("y ~ 1", data, random=["bench", GCA, SCA]).fit().ratios().index


@pytest.mark.parametrize("term", ["cross", "recip(f, m)", "parent_heterosis(f, m)", "sexlinked(f, m, sex)"])
def test_a_redundant_term_adds_no_error(term):
    data = trial(6, 4).assign(sex="F", cross=lambda d: d["f"] + d["m"])
    with quietly(dl.EstimabilityWarning):
        table = dl.mixed("y ~ 1", data, random=[GCA, SCA, term]).fit().predict_crosses()
    plain = dl.mixed("y ~ 1", data, random=[GCA, SCA]).fit().predict_crosses()
    close(table.loc[list(plain.index), VALUE], plain[VALUE])


def test_groups_in_an_unreplicated_trial():
    data = trial(7, 4, reps=1).assign(kind=lambda d: np.where((d["f"] < "P4") == (d["m"] < "P4"), "in", "out"))
    fit = dl.mixed("y ~ kind", data, random=GCA).fit()
    close(fit.predict_crosses(groups="kind").sort_index()["estimate"], fit.fittedvalues)


def test_an_expression_of_the_whole_column_cannot_be_set():
    with pytest.raises(dl.DiallelError, match="whole column"):
        dl.ols(f"y ~ I(w - w.mean()) + {GCA}", trial(5, 4)).fit().predict_crosses(at={"w": 1.9})


def test_nested_factors_in_either_order():
    data = trial(5, 4, envs=3, reps=3).query("rep <= 1 or (env != 'E1' and rep == 2) or env == 'E3'")
    data = data.rename(columns={"env": "farm", "rep": "bed"})
    fits = [dl.ols(f"y ~ {term} + {GCA}", data).fit() for term in ("farm:C(bed)", "C(bed):farm")]
    close(*(fit.predict_crosses() for fit in fits))
    close(fits[1].predict_crosses(at={"farm": "E3"})["estimate"].mean(), data.query("farm == 'E3'")["y"].mean())
