"""What a column means is stated, found in the data, or assumed with a warning. Its name changes no number silently."""

import functools
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

import diallel as dl
from tests.support import GCA, SCA, close, factorial, quietly, seeds, trial

WORDS = ["quarn", "abzo", "mirrel", "zuft", "dolpa", "yexa", "kovi", "trubl", "henzo", "obrix", "local_x", "blocky"]
COLUMNS = ["dam", "sire", "site", "year", "rep", "plot", "cross", "cytoplasm", "stand", "sex"]


def field(rng, is_factorial, is_sparse):
    """Sites with unequal years and blocks, and two plants a plot. In a sparse trial each cross is at one site."""
    seed = int(rng.integers(10**6))
    data = trial(9 if is_factorial else 7, 4, reps=3, envs=4, seed=seed, lost_crosses=0.1, lost_plots=0.05)
    data = data.rename(columns={"f": "dam", "m": "sire"})
    if is_factorial:
        data = data.query("dam < 'P6' and sire >= 'P6'")
    places = {"E1": ("A", 1), "E2": ("A", 2), "E3": ("B", 1), "E4": ("C", 2)}
    data[["site", "year"]] = [places[env] for env in data["env"]]
    data = data.query("site != 'B' or rep < 3").assign(cross=lambda d: d["dam"] + d["sire"])
    if is_sparse:
        data = data[data["site"] == np.array(list("ABC"))[pd.factorize(data["cross"])[0] % 3]]
    data = data.assign(plot=np.arange(len(data)), cytoplasm=np.where(data["dam"].isin(["P1", "P4"]), "T", "N"))
    data = pd.concat([data] * 2, ignore_index=True)
    data["stand"] = rng.normal(20, 2, len(data))
    data["y"] += rng.normal(size=len(data)) + 2 * (data["cytoplasm"] == "T")
    return data.assign(count=np.round(np.exp(data["y"] / 12)))[[*COLUMNS, "y", "count"]]


def formula_model(rng, is_factorial, is_sparse):
    def pick(*options):
        return options[rng.integers(len(options))]

    parents = "gca({dam}, {sire})"
    if is_factorial:
        parents = pick("gca({sire}) + gca({dam})", "{dam} + {sire}", "maternal({dam}) + paternal({sire})")
    layout = pick("{site}", "{site}:C({rep})", "{site} * C({year})", "C({rep}) * {site} + {stand}", "{sex}")
    extra = pick("{plot}", "{cytoplasm}", "{site}:{year}:{rep}", "{site}:{year}:{rep}:{cross}")
    pairs = pick("{cross}", "{dam}:{sire}", "sca({dam}, {sire})")
    by_site = "" if is_sparse else " + {site}:gca({dam})" if is_factorial else " + {site}:gca({dam}, {sire})"
    kind = pick("ols", "mixed", "mixed", "glmm")

    def build(data, names, roles):
        if kind == "ols":
            return dl.ols(f"y ~ {layout} + {parents}{by_site}".format(**names), data, roles=roles)
        fixed, random = layout.format(**names), f"{parents} + {pairs} + {extra}{by_site}".format(**names)
        if kind == "glmm":
            return dl.glmm(f"count ~ {fixed}", data, random, "poisson", roles=roles)
        return dl.mixed(f"y ~ {fixed}", data, random, roles=roles)

    return build


def named_model(rng, is_factorial, is_sparse):
    model = "random" if is_sparse or rng.random() < 0.6 else "fixed"

    def build(data, names, roles):
        dam, sire, site, year, rep = (names[name] for name in COLUMNS[:5])
        options = {"env": [site, year], "block": rep, "model": model, "subsamples": True}
        if is_factorial:
            return dl.line_tester(data, "y", dam, sire, roles=roles and {dam: "dam"}, **options)
        return dl.griffing(data, "y", dam, sire, **options)

    return build


TABLES = {
    "ratios": lambda fit, check: fit.ratios(),
    "parameters": lambda fit, check: fit.genetic_parameters(1)["estimate"],
    "parents": lambda fit, check: fit.rank_parents()[["estimate", "std_err", "reliability"]].sort_index(),
    "crosses": lambda fit, check: fit.predict_crosses()[["estimate", "std_err"]],
    "selection": lambda fit, check: fit.select_crosses(3, max_per_parent=2)["estimate"].sum(),
    "heterosis": lambda fit, check: fit.heterosis(check=check)[["estimate", "percent"]].abs().max(),
    "gca": lambda fit, check: fit.get_effects("gca")["estimate"].sort_index(),
    "mean": lambda fit, check: fit.get_effects("Intercept")["estimate"],
    "validation": lambda fit, check: fit.cross_validate(folds="each").accuracy,
    "summary": lambda fit, check: fit.summary().tables[1].filter(["share"]),
}


def tables(build, data, names, roles=None):
    """Each table's numbers (None if it is refused) and its warnings of roles; and the model's roles."""
    with quietly():
        model = build(data.rename(columns=names), names, roles)
        fit = model.fit("reml") if isinstance(model, dl.DiallelMixedLM) else model.fit()
    found = {}
    for name, table in TABLES.items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                values = np.sort(np.ravel(table(fit, {"mean": 20})).astype(float))
            except (dl.DiallelError, AttributeError):
                values = None
        found[name] = values, [str(each.message) for each in caught if "These results depend" in str(each.message)]
    return found, model.roles()


def is_same(first, second):
    return np.shape(first) == np.shape(second) and np.allclose(first, second, 1e-5, 1e-6, equal_nan=True)


@settings(max_examples=12)
@given(seeds)
def test_a_name_changes_no_number_silently(seed):
    rng = np.random.default_rng(seed)
    design = rng.random(2) < 0.5
    data, build = field(rng, *design), (named_model if rng.random() < 0.25 else formula_model)(rng, *design)
    names = dict(zip(COLUMNS, rng.permutation(WORDS).tolist(), strict=False))
    ordinary, roles = tables(build, data, dict(zip(COLUMNS, COLUMNS, strict=True)))
    stated, _ = tables(build, data, names, {names[c]: role for c, role in roles["role"].items() if c in names})
    unstated, assumed = tables(build, data, names)
    confirmed, _ = tables(build, data, names, {c: role for c, role in assumed["role"].items() if c in WORDS})
    differing = [names[c] for c in names if c in roles.index and roles["role"][c] != assumed["role"][names[c]]]
    for name, (wanted, said) in ordinary.items():
        assert not said and not stated[name][1], name
        assert stated[name][0] is None if wanted is None else is_same(stated[name][0], wanted), name
        values, said = unstated[name]
        assert len(said) <= 1, name
        if values is not None:
            assert is_same(confirmed[name][0], values), name
            if wanted is not None and not is_same(values, wanted):
                with_parents = name == "ratios" or name == "summary"  # without any parents, those have their own
                named = said and any(repr(column) in said[0] for column in differing)
                assert named or (with_parents and "dam" not in set(assumed["role"])), name


def test_where_each_role_comes_from():
    data = trial(6, 4, envs=2).assign(selfed=0, unit=np.arange(60), ort=lambda d: d["env"], bloque=lambda d: d["rep"])
    model = dl.mixed("y ~ ort + w + sex", data, f"ort:bloque + {GCA} + unit", roles={"bloque": "block"})
    wanted = {
        "f": ["dam", "formula"],
        "m": ["sire", "formula"],
        "ort": ["environment", "assumed"],
        "w": ["covariate", "data"],
        "sex": ["environment", "name"],
        "bloque": ["block", "stated"],
        "unit": ["plot", "data"],
    }
    assert model.roles().T.to_dict("list") == wanted


@pytest.mark.parametrize(
    ("roles", "message"),
    [
        ({"evn": "block"}, "Did you mean 'env'"),
        ({"env": "site"}, "Choose from 'dam'"),
        ({"env": "genetic"}, "differs between rows 0, 20"),
        ({"f": "block"}, "reads 'f' as parents"),
        ({"env": "dam"}, "The parents are in 'f', 'm'"),
        ({"f": "dam", "m": "dam"}, "both 'f' and 'm'"),
        (["env"], "a role for each column"),
    ],
)
def test_roles_that_cannot_hold(roles, message):
    with pytest.raises(dl.DiallelError, match=message):
        dl.ols(f"y ~ env + {GCA}", trial(5, 4, envs=2), roles=roles)


def origins():
    data = factorial(10, 4)
    origin = data["f"].str[1:].astype(int) // 3
    return data.assign(local_pop=origin, y=data["y"] + 4 * np.cos(3 * origin), z=data["z"] + origin)


@pytest.mark.parametrize(("role", "counted"), [("genetic", 1), ("plot", 1), ("block", 0), ("environment", 0)])
def test_the_phenotypic_variance_follows_the_role(role, counted):
    fit = dl.mixed("y + z ~ 1", origins(), "local_pop + gca(f) + gca(m)", roles={"local_pop": role}).fit()
    for own in (fit, pickle.loads(pickle.dumps(fit))):
        assert own.roles().loc["local_pop"].tolist() == [role, "stated"]
        variances = own["y"].variance_components()["estimate"]
        close(own["y"].ratios().loc["Residual", "estimate"], variances["Residual"] / (variances @ [counted, 1, 1, 1]))


def test_an_assumed_role_warns_once_and_only_where_it_matters():
    fit = dl.mixed("y + z ~ 1", origins(), "local_pop + gca(f) + gca(m)").fit()
    for table in (functools.partial(fit.genetic_parameters, 1), fit.predict_crosses, fit.correlations, fit.summary):
        with pytest.warns(dl.AssumptionWarning, match=r"roles=\{'local_pop': 'genetic'\}") as caught:
            table()
        assert len(caught) == 1
    for table in (fit.variance_components, fit.anova, fit.rank_parents):
        assert len(table())


def test_groups_overrules_a_role_for_one_table():
    fits = [
        dl.mixed("y ~ C(local_pop)", origins(), "gca(f) + gca(m)", roles={"local_pop": role}).fit()
        for role in ("genetic", "environment")
    ]
    close(fits[0].predict_crosses(groups=[]), fits[1].predict_crosses())
    close(fits[0].predict_crosses(), fits[1].predict_crosses(groups="local_pop"))


@pytest.mark.parametrize("names", [("MID", "PID"), ("M", "V"), ("sire", "dam")])
def test_the_column_in_maternal_holds_the_dams(names):
    dam, sire = names
    data = factorial(6, 6).rename(columns={"f": dam, "m": sire})
    fit = dl.mixed("y ~ 1", data, f"paternal({sire}) + maternal({dam}) + maternal({dam}):paternal({sire})").fit()
    close(fit.genetic_parameters(1).loc["sire_additive_variance", "estimate"], 2 * fit.vcomp[0])


def test_lines_are_assumed_to_be_the_dams():
    data = factorial(6, 6).rename(columns={"f": "padre", "m": "madre"})
    build = functools.partial(dl.line_tester, data, "y", "padre", "madre", model="random")
    with pytest.warns(dl.AssumptionWarning, match="'padre' is taken as the dams"):
        assumed = build().fit().genetic_parameters(1)["estimate"]
    stated = pickle.loads(pickle.dumps(build(roles={"madre": "dam"}).fit())).genetic_parameters(1)["estimate"]
    close(stated["sire_additive_variance"], assumed["dam_additive_variance"])


@pytest.mark.parametrize("by_year", ["", f" + C(year):{GCA}"])
def test_sites_with_unequal_years(by_year):
    data = field(np.random.default_rng(0), False, False).rename(columns={"dam": "f", "sire": "m"})
    fit = dl.ols(f"y ~ C(year) * site + {GCA} + site:{GCA}{by_year}", data).fit()
    close(fit.rank_parents()["estimate"].sort_index(), fit.get_effects("gca")["estimate"])
    fit = dl.ols(f"y ~ C(year) * site + {GCA}", data).fit()
    rows = data[["site", "year"]].drop_duplicates().assign(f="P1", m="P2")
    close(fit.predict_crosses().loc[("P1", "P2"), "estimate"], fit.predict(rows).mean())


def test_a_covariate_is_at_its_values_in_the_data():
    data = trial(5, 4).assign(wet=lambda d: 1 * (d["w"] > 1.6))
    for term in ("wet", "C(wet)"):
        for role, share in (("covariate", data["wet"].mean()), ("environment", 0.5)):
            fit = dl.ols(f"y ~ {term} + {GCA}", data, roles={"wet": role}).fit()
            dry, wet = (fit.predict_crosses(at={"wet": value})["estimate"] for value in (0, 1))
            close(fit.predict_crosses()["estimate"], (1 - share) * dry + share * wet)


def test_a_mid_parent_value_follows_the_cross_in_a_table_of_means():
    own = np.random.default_rng(0).normal(0, 3, 10)
    data = trial(9, 4, reps=1).assign(x=lambda d: (own[d["f"].str[1].astype(int)] + own[d["m"].str[1].astype(int)]) / 2)
    fit = dl.mixed("y ~ x", data.assign(y=data["y"] + data["x"]), GCA).fit()
    close(fit.predict_crosses()["estimate"].sort_index(), fit.fittedvalues)
    with pytest.warns(dl.AssumptionWarning, match="'w' is taken as a covariate"):
        dl.mixed("y ~ w", data, GCA).fit().predict_crosses()


@pytest.mark.parametrize(("fixed", "random"), [("C(year)", ""), ("C(year):C(rep)", ""), ("1", " + year")])
def test_years_that_hold_the_testers_leave_sca_alone(fixed, random):
    data = factorial(9, 4).assign(year=lambda d: 2000 + d["m"].str[1:].astype(int))
    fit = dl.mixed(f"y ~ {fixed}", data, f"gca(f) + {SCA}{random}").fit()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*exceeds 1")
        close(fit.genetic_parameters(1).loc["dominance_variance", "estimate"], fit.vcomp[1])


def test_crossed_parents_without_a_term_are_warned_of():
    with pytest.warns(dl.AssumptionWarning, match=r"Add gca\(m\)"):
        dl.mixed("y ~ 1", factorial(9, 4), f"gca(f) + {SCA}").fit().genetic_parameters(1)


@pytest.mark.parametrize("gca", [GCA, f"us({GCA} + maternal(f))"])
def test_related_mates_leave_the_base_variances_alone(gca):
    names = [f"P{k + 1}" for k in range(8)]
    lines = pd.DataFrame(
        np.kron(np.eye(2), np.ones((4, 4))) + np.eye(8), names, names
    )  # two families of inbred sisters
    with quietly():
        fit = dl.mixed("y ~ 1", trial(8, 3), [gca, SCA], relationship={"gca": lines, "sca": lines}).fit()
        table = fit.genetic_parameters(1)["estimate"]
    close(table[["additive_variance", "dominance_variance"]], 4 * fit.vcomp[[0, -1]])


def test_a_random_slope_counts_at_the_datas_values():
    data = trial(9, 4, reps=4).assign(x=lambda d: 14 + 2.0 * d["rep"])
    data["y"] += (data["x"] - 19) * np.cos(data[["f", "m"]].apply(lambda c: c.str[1].astype(int))).sum(axis=1) / 3
    found = []
    for x in (data["x"], data["x"] - 19):
        fit = dl.mixed("y ~ C(rep)", data.assign(x=x), f"us({GCA} + I(x):{GCA}) + {SCA}").fit()
        found.append(fit.genetic_parameters(1)["estimate"].iloc[:8])
        rows = np.c_[np.ones(len(x)), x]
        close(found[-1]["additive_variance"], 2 * np.mean((rows @ fit.covariance().to_numpy() * rows).sum(axis=1)))
    close(*found, rtol=1e-3)


def with_checks(method):
    data = trial(6, method, reps=3, envs=2).assign(y=lambda d: d["y"] - 8 * (d["f"] == d["m"]))
    checks = data.query("f == 'P1' and m in ['P2', 'P3']").assign(entry=lambda d: d["m"], f=None, m=None)
    return pd.concat([data, checks.assign(y=checks["y"] + np.cos(np.arange(len(checks))))], ignore_index=True)


@pytest.mark.parametrize(
    "build",
    [
        lambda: dl.line_tester(
            with_checks(2).query("f == m or f != f or (f < 'P4' and m >= 'P4')"),
            *"yfm",
            env="env",
            block="rep",
            checks="entry",
            parents=True,
        ),
        lambda: dl.hayman(with_checks(1).query("env == 'E1'"), *"yfm", block="rep", checks="entry"),
        lambda: dl.gardner_eberhart(with_checks(2).query("env == 'E1'"), *"yfm", block="rep", checks="entry"),
        lambda: dl.griffing(with_checks(2), *"yfm", env="env", block="rep", checks="entry"),
        lambda: dl.ols(f"y ~ env + {GCA} + heterosis(f, m)", with_checks(2), checks="entry"),
    ],
)
def test_checks_are_compared_with_all_the_others_under_every_type(build):
    with quietly():
        fit = build().fit()
        first, *others = (fit.anova(typ).filter(regex="checks.vs", axis=0)["F"] for typ in (1, 2, 3))
    assert len(first)
    for other in others:
        close(other, first)


def test_a_mixed_fit_compares_the_checks_with_all_the_others():
    data = with_checks(2)
    fit = dl.mixed("y ~ heterosis(f, m)", data, [GCA, SCA], checks="entry").fit()
    share = (data["f"] != data["m"])[data["entry"].isna()].mean()
    wanted = fit.f_test(f"checks_vs_crosses(entry) = {share} * heterosis(f, m)")
    close(fit.anova().loc["checks_vs_crosses(entry)", "F"], wanted.fvalue)


@pytest.mark.parametrize(
    ("trait", "undo"),
    [
        ("np.log(y / 1000)", lambda v: np.exp(v)),
        ("np.log10(y + 1)", lambda v: 10**v - 1),
        ("np.sqrt(y)", lambda v: v**2),
        ("I(2 * y - 5)", lambda v: v + 5),
        ("I(y / w)", lambda v: v),
    ],
)
def test_heterosis_in_per_cent_is_on_the_scale_of_measurement(trait, undo):
    fit = dl.ols(f"{trait} ~ {GCA} + {SCA}", trial(4, 2)).fit()
    values = undo(fit.predict_crosses(selfs=True)["estimate"])
    middle = (values["P1", "P1"] + values["P2", "P2"]) / 2
    close(fit.heterosis().loc[("P1", "P2"), "percent"], 100 * (values["P1", "P2"] / middle - 1))


@pytest.mark.parametrize("trait", ["scale(y)", "I(1 / y)", "I(y - y.mean())"])
def test_heterosis_of_other_transformations_has_no_percentage(trait):
    with pytest.warns(dl.AssumptionWarning, match="percent is NaN"):
        assert dl.ols(f"{trait} ~ {GCA} + {SCA}", trial(4, 2)).fit().heterosis()["percent"].isna().all()


@pytest.mark.parametrize("other", ["line", "female"])
def test_a_third_name_of_a_parent_does_not_displace_the_dams(other):
    data = trial(7, 4).rename(columns={"f": "dam", "m": "sire"}).assign(**{other: lambda d: d["sire"] < "P5"})
    roles = dl.mixed("y ~ 1", data, f"{other} + sire + dam").roles()["role"]
    assert roles[["dam", "sire"]].tolist() == ["dam", "sire"]


def test_a_line_beside_the_sires_is_only_assumed_to_hold_the_dams():
    data = trial(7, 4).rename(columns={"m": "sire"}).assign(line=lambda d: d["sire"] < "P5")
    assert dl.mixed("y ~ line", data, "sire").roles().loc["line", "source"] == "assumed"


def test_one_wrong_label_does_not_turn_tanks_into_blocks():
    data = trial(7, 4, reps=2, envs=2).assign(tank=lambda d: d["f"] + d["m"] + d["env"])
    data.loc[0, "tank"] = data["tank"].iloc[-1]
    assert dl.mixed("y ~ env", data, f"{GCA} + tank").roles().loc["tank", "role"] == "plot"


def test_the_log_of_odds_is_not_taken_for_a_ratio_of_two_traits():
    data = trial(5, 2).assign(p=lambda d: d["y"] / (d["y"].max() + 1))
    with pytest.warns(dl.DiallelWarning):
        assert dl.ols(f"np.log(p / (1 - p)) ~ {GCA} + {SCA}", data).fit().heterosis()["percent"].isna().all()
    plain, cast = (dl.ols(f"{y} ~ {GCA} + {SCA}", data).fit().heterosis() for y in ("y", "y.astype(float)"))
    close(cast["percent"], plain["percent"])
