"""Two spellings of one model give the same tables."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

import diallel as dl
from tests.support import GCA, SCA, close, factorial, messy, quietly, seeds

LAYOUTS = ["env:C(rep)", "env + env:C(rep)", "C(rep):env", "env + block", "0 + env + block"]
PLOTS = ["plot", "env:rep:f:m", f"block:{SCA}", "block:cross"]
DIALLEL = [
    [GCA, "gca(m, f)", "parent_heterosis(f, m)"],
    [SCA, "cross", "f:m", "specific_heterosis(f, m)"],
    [f"env:{GCA}", f"{GCA}:C(env)"],
    PLOTS,
]
LINES, TESTERS = ["gca(f)", "maternal(f)", "f", "C(f)"], ["gca(m)", "paternal(m)", "m"]
PAIRS = [SCA, "cross", "f:m", "gca(f):gca(m)", "maternal(f):paternal(m)"]
FACTORIAL = [LINES, TESTERS, PAIRS, ["env:f", "env:gca(f)", "site_line"], PLOTS]


def drawn(rng, is_factorial):
    """An incomplete trial with unequal blocks, two weighted plants a plot, and half a diallel written either way."""
    seed = int(rng.integers(10**6))
    data = messy(seed, 4, 8 if is_factorial else 7, envs=2, lost_crosses=0.1).query("env == 'E1' or rep < 3")
    if is_factorial:
        data = data.query("f < 'P5' and m >= 'P5'")
    else:
        flipped = (data["f"] + data["m"]).map(lambda pair: (sum(map(ord, pair)) + seed) % 3 == 0)
        data = data.assign(f=data["f"].where(~flipped, data["m"]), m=data["m"].where(~flipped, data["f"]))
    data = data.assign(plot=np.arange(len(data)), cross=data["f"] + data["m"], site_line=data["env"] + data["f"])
    data = pd.concat([data.assign(block=data["env"] + data["rep"].astype(str))] * 2, ignore_index=True)
    return data.assign(y=data["y"] + rng.normal(size=len(data)))


def pick(rng, options):
    return options[rng.integers(len(options))]


def sorted_values(table):
    return table.drop(columns="rank", errors="ignore").sort_index()


def mixed_tables(rng, data, spellings):
    terms, scale = [pick(rng, each) for each in spellings], pick(rng, [1, 4.0])
    relationship = None
    if spellings is DIALLEL and rng.random() < 0.5:
        names = sorted({*data["f"], *data["m"]})
        relationship = {terms[0]: pd.DataFrame(scale * np.eye(len(names)), names, names)}
    model = dl.mixed(f"y ~ {pick(rng, LAYOUTS)}", data, terms, weights=scale * data["w"], relationship=relationship)
    fit = model.fit()
    tables = [fit.predict_crosses(), fit.predict_crosses(at={"env": "E2"}), fit.rank_parents(), fit.get_effects("gca")]
    if "site_line" in terms:  # at= cannot know which of its levels a line would have at that site
        tables[1] = None
    check = tuple(data[["f", "m"]].iloc[0])
    tables += [fit.pairwise(), fit.heterosis(check=check)]
    return [
        fit.ratios(),
        fit.genetic_parameters(1),
        *(table if table is None else sorted_values(table) for table in tables),
    ]


def fixed_tables(rng, data, spellings):
    terms = [pick(rng, LAYOUTS[1:4]), *(pick(rng, each) for each in spellings)]
    fit = dl.ols(f"y ~ {' + '.join(terms)}", data, weights="w").fit()
    tables = [fit.predict_crosses(), fit.predict_crosses(at={"env": "E2"}), fit.rank_parents(), fit.get_effects("gca")]
    return [*map(sorted_values, [*tables, fit.pairwise()]), fit.anova(2).iloc[-4:]]


@settings(max_examples=24)
@given(seeds)
def test_every_table_is_equal(seed):
    rng = np.random.default_rng(seed)
    kind = rng.integers(3)
    data = drawn(rng, is_factorial=kind > 0)
    tables, spellings = [
        (mixed_tables, DIALLEL),
        (mixed_tables, FACTORIAL),
        (fixed_tables, [LINES, TESTERS, [SCA, *PAIRS[2:]]]),
    ][kind]
    with quietly():
        first, second = tables(rng, data, spellings), tables(rng, data, spellings)
    for left, right in zip(first, second, strict=True):
        if left is not None and right is not None:
            close(left.astype(float), right.astype(float), rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("terms", ["gca(f) + gca(m) + f:m", "C(f) * C(m)", f"{GCA} + {SCA}"])
def test_any_fixed_line_by_tester_ranks_its_parents(terms):
    data = factorial().iloc[3:]
    with quietly():
        table = dl.ols(f"y ~ {terms}", data).fit().rank_parents()
    close(table, dl.line_tester(data, "y", "f", "m").fit().rank_parents())
    means = data.groupby(["f", "m"])["y"].mean().unstack()
    close(table["estimate"][:5], (means.mean(axis=1) - means.mean(axis=None)).sort_values(ascending=False))
    assert list(table["rank"]) == [1, 2, 3, 4, 5, 1, 2, 3]


def test_a_line_is_not_compared_with_a_tester():
    fit = dl.line_tester(factorial(), "y", "f", "m").fit()
    with pytest.warns(dl.EstimabilityWarning, match="those 15 differences"):
        table = fit.pairwise().dropna()
    close(table["estimate"], pd.concat([fit.pairwise("lines"), fit.pairwise("testers")])["estimate"])


@pytest.mark.parametrize("random", [False, True])
def test_two_groups_each_numbered_from_one(random):
    data = factorial().iloc[2:]
    data = data.assign(f=data["f"].str[1].astype(int), m=data["m"].str[1].astype(int) - 5)
    terms = [f"gca(f) + gca(m) + {pair}" for pair in (SCA, "gca(f):gca(m)")]
    fits = [(dl.mixed("y ~ 1", data, each) if random else dl.ols(f"y ~ {each}", data)).fit() for each in terms]
    close(*(fit.predict_crosses() for fit in fits))
    close(*(fit.rank_parents() for fit in fits))


def test_one_relationship_matrix_for_both_groups():
    names = [f"P{k + 1}" for k in range(8)]
    kinship = pd.DataFrame(np.eye(8) + 0.3 * np.eye(8, k=1) + 0.3 * np.eye(8, k=-1), names, names)
    given = kinship, {"gca(f)": kinship.iloc[:5, :5], "gca(m)": kinship.iloc[5:, 5:]}
    fits = [dl.mixed("y ~ 1", factorial(), "gca(f) + gca(m)", relationship=each).fit() for each in given]
    close(*(fit.rank_parents() for fit in fits), atol=1e-5)
    close(*(fit.predict_crosses() for fit in fits), atol=1e-5)
