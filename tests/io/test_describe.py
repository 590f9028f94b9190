import itertools
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

import diallel as dl
from diallel._io.asked import Asked
from diallel._io.proposal import propose
from diallel._io.recognition import recognise
from tests.support import disconnected, factorial, messy, methods, quietly, seeds, shared, trial


@given(seeds, methods)
def test_its_formula_fits_with_the_df_promised(seed, method):
    data = messy(seed, method, lost_crosses=0.3, envs=2)
    description = dl.describe(data, "f", "m", "y")
    with quietly(dl.EstimabilityWarning):
        table = dl.ols(description.formula, data).fit().anova()
    assert list(table.index[:2]) == ["C(env)", "C(env):C(rep)"]
    for term in table.index[2:-1]:
        assert table.loc[term, "df"] == description.estimable.loc[term.split("(")[0], "df"]


@pytest.mark.parametrize("method", [1, 2, 3, 4])
def test_missing_crosses(method):
    description = dl.describe(trial(method=method).query("not (f == 'P2' and m == 'P5')"), "f", "m")
    assert (description.method, description.missing_crosses) == (method, [("P2", "P5")])
    assert set(description.replication) == {2}


def test_factorials_and_sets():
    description = dl.describe(factorial().query("not (f == 'P2' and m == 'P7')"), "m", "f")
    assert description.factorial and description.missing_crosses == [("P7", "P2")]
    description = dl.describe(disconnected(), "f", "m")
    assert list(map(len, description.sets)) == [5, 5, 5] and not description.missing_crosses


def test_checks_and_lookalikes_are_flagged():
    data = trial()
    data.loc[3, "f"], data.loc[5, "m"] = np.nan, "p 1"
    description = dl.describe(data, "f", "m")
    assert list(description.rows_without_parents) == [3]
    assert [set(group) for group in description.similar_labels] == [{"P1", "p 1"}]
    assert "checks" in str(description) and "only by case" in description._repr_html_()


def table(pairs, names=("female", "male"), **layout):
    """Every pair at every combination of the layout, with a plot number and a trait of whole numbers."""
    rows = [(*place, *pair) for place in itertools.product(*layout.values()) for pair in pairs]
    data = pd.DataFrame(rows, columns=[*layout, *names])
    data.insert(0, "Plot", np.arange(len(data)) + 101)
    return data.assign(height=np.random.default_rng(0).integers(20, 40, len(data)) * 5.0)


def run(data, call):
    """The fit of the call proposed, which must be this one."""
    description = dl.describe(data)
    assert description.call == call and call in str(description)
    with quietly():
        dl.ols(description.formula, data)
        return eval(call, {"dl": dl, "data": data}).fit()


LINES, TESTERS = ["A", "B", "C", "D"], ["S", "T", "U"]
FACTORIAL = list(itertools.product(LINES, TESTERS))
NAMED = "(data, 'height', 'female', 'male', block='rep'"


@pytest.mark.parametrize(
    ("pairs", "call"),
    [
        (FACTORIAL, f"dl.line_tester{NAMED})"),
        (FACTORIAL + [(p, p) for p in LINES + TESTERS], f"dl.line_tester{NAMED}, parents=True)"),
        (FACTORIAL + [(p, None) for p in LINES + TESTERS], f"dl.line_tester{NAMED}, parents=True)"),
        (FACTORIAL + [(m, f) for f, m in FACTORIAL], f"dl.griffing{NAMED})"),
        (FACTORIAL + [(f + "x", m + "x") for f, m in FACTORIAL], f"dl.line_tester{NAMED})"),
        (FACTORIAL * 3, f"dl.line_tester{NAMED}, subsamples=True)"),
        ([*itertools.combinations(LINES, 2), *((p, None) for p in LINES)], f"dl.griffing{NAMED}, parents=True)"),
    ],
)
def test_the_call_uses_every_row(pairs, call):
    data = table(pairs, rep=[1, 2, 3])
    assert run(data, call).nobs == len(data) or "subsamples" in call


def test_a_factorial_with_its_parents_lacks_no_cross():
    description = dl.describe(table(FACTORIAL[1:] + [(p, p) for p in LINES + TESTERS]))
    assert description.factorial and description.missing_crosses == [("A", "S")]


def test_dams_and_sires_each_numbered_from_one():
    pairs = list(itertools.product([1, 2, 3], [1, 2, 3, 4]))
    data = table(pairs, ("dam", "sire"), Location="AB", Year=[2020, 2021], Rep=[1, 2])
    fit = run(data, "dl.line_tester(data, 'height', 'dam', 'sire', block='Rep', env=['Location', 'Year'])")
    description = dl.describe(data)
    assert description.factorial and len(description.parents) == 7 and not description.missing_crosses
    assert dl.ols(description.formula, data).fit().anova()["df"].tolist() == [3, 4, 2, 3, 6, 77]
    assert fit.df_resid == 44


def test_checks_and_blocks_within_reps():
    data = table(FACTORIAL + [(None, None)] * 2, rep=[1, 2, 3])
    data["entry"] = np.tile([*(f + m for f, m in FACTORIAL), "Star", "Moon"], 3)
    data["block"] = np.concatenate([np.random.default_rng(k).permutation(14) % 2 for k in range(3)])
    call = "dl.line_tester(data, 'height', 'female', 'male', block=['rep', 'block'], checks='entry')"
    assert run(data, call).nobs == 42
    assert "C(rep) + C(rep):C(block)" in dl.describe(data).formula


def test_open_pollinated_families():
    data = table([*itertools.combinations(range(1, 5), 2), *((k, None) for k in range(5, 11))] * 5, ("dam", "sire"))
    call = "dl.mixed('height ~ 1', data, random='gca(dam, sire) + sca(dam, sire)', one_parent='open')"
    assert run(data, call).nobs == 60


@pytest.mark.parametrize(("young", "random"), [(1, "paternal(sire)"), (3, "paternal(sire) + maternal(dam)")])
def test_dams_within_sires(young, random):
    data = table([(k + 1, k // 3 + 1) for k in range(18)] * young, ("dam", "sire"))
    assert run(data, f"dl.mixed('height ~ 1', data, random={random!r})").nobs == len(data)


def test_numbers_of_the_layout_are_not_the_trait():
    data = table(FACTORIAL, rep=[1, 2, 3]).rename(columns={"Plot": "tag"})
    many = np.random.default_rng(0).permutation(1000)[:36]
    data = data.assign(Row=many, Col=many, EntryNo=many, n_plants=many, code2=np.arange(36) % 12, score=many % 3)
    assert "'score'" in dl.describe(data.drop(columns="height")).call
    assert "No column looks like a trait" in str(dl.describe(data.drop(columns=["height", "score"])))


def test_parents_that_cannot_be_guessed():
    with pytest.raises(dl.DiallelError, match="which column holds the female"):
        dl.describe(table(FACTORIAL, ("a", "b")))
    with pytest.raises(dl.DiallelError, match="'male', 'sire' as male="):
        dl.describe(table(FACTORIAL).assign(sire=["x", "y"] * 6))
    with pytest.raises(dl.DiallelError, match="plot number"):
        dl.describe(table(FACTORIAL, rep=[1, 2]), "Plot", "male")


def test_guesses_can_be_overridden():
    data = table(FACTORIAL, site="AB", rep=[1, 2]).assign(width=1.5)
    proposal = propose(recognise(data, Asked(traits=["height", "width"], block=["site"], env=[])))
    assert proposal.arguments == (["height", "width"], "female", "male")
    assert proposal.options["block"] == "site" and "env" not in proposal.options


@given(seeds, methods)
def test_missing_crosses_are_counted_as_listed(seed, method):
    description = dl.describe(trial(method=method, seed=seed, lost_crosses=0.4), "f", "m")
    assert description.tables[0].loc["Missing crosses", ""].split(":")[0] == str(
        len(description.missing_crosses) or "none"
    )


def test_five_thousand_parents():
    data = table([(f"P{k}", f"P{(k + step) % 5000}") for k in range(5000) for step in (1, 2)], rep=[1, 2])
    tracemalloc.start()
    description = dl.describe(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6 and description.call.startswith("dl.mixed(")
    assert f"{5000 * 4999 // 2 - 10000}: 'P0 × P3'" in str(description)


def test_pickles_open_with_or_without_the_newer_attributes():
    description = pickle.loads(pickle.dumps(dl.describe(table(FACTORIAL[1:]))))
    assert description.missing_crosses == [("A", "S")]
    del description.call, description._cells, description._labels
    older = pickle.loads(pickle.dumps(description))
    assert (older.missing_crosses, older.call) == ([("A", "S")], "") and "factorial" in str(older)


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("agricolae_LxT", "dl.line_tester(data, 'yield', 'line', 'tester', block='replication', parents=True)"),
        ("agricolae_carolina2", "dl.line_tester(data, 'yield', 'female', 'male', block='rep', env='Loc')"),
        ("becker_chicken", "dl.mixed('weight ~ 1', data, random='paternal(male) + maternal(female)')"),
        (
            "gpbstat_alphaltcs",
            "dl.line_tester(data, 'yield', 'line', 'tester', block=['replication', 'block'], subsamples=True)",
        ),
        (
            "zystro_sweetcorn",
            "dl.line_tester(data, 'PlantHt', 'FemaleGeno', 'MaleGeno', block=['Rep', 'Block'], "
            "env=['Location', 'Year'], checks='Geno')",
        ),
    ],
)
def test_real_trials(name, call):
    with quietly():
        data = dl.read(shared(f"data/entries/{name}.csv"))
    assert run(data, call).nobs > 0
