"""The best set of crosses, against enumeration."""

import functools
import itertools
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import diallel as dl
from diallel._genetics import programme
from tests.support import GCA, RECIP, SCA, close, factorial, messy

NAMES = [f"P{k + 1}" for k in range(6)]
K = pd.DataFrame(np.corrcoef(np.random.default_rng(3).normal(size=(6, 8))), NAMES, NAMES)


@functools.cache
def fit(kind):
    data = messy(1, lost_crosses=0.55).query("f != m")
    if kind == "fixed":
        return dl.ols(f"y ~ {GCA}", data).fit()
    if kind == "index":
        joint = dl.mixed("y + z ~ 1", data, [GCA, SCA], relationship=K, multivariate=True).fit()
        return joint.selection_index([1, -0.5])
    return dl.mixed("y ~ 1", data, [GCA, SCA, RECIP], relationship=K).fit()


def permitted(crosses, max_per_parent=9, max_relationship=9, max_among_parents=9):
    uses = Counter(itertools.chain(*crosses))
    most = max_per_parent if isinstance(max_per_parent, dict) else dict.fromkeys(uses, max_per_parent)
    related = relationships()
    return (
        len(set(map(frozenset, crosses))) == len(crosses)
        and all(count <= most.get(parent, 9) for parent, count in uses.items())
        and all(related[pair] <= max_relationship for pair in crosses)
        and all(related[pair] <= max_among_parents for pair in itertools.combinations(uses, 2))
    )


@functools.cache
def relationships():
    return K.stack().to_dict()


@pytest.mark.parametrize(
    ("kind", "limits"),
    [
        ("directed", {}),
        ("directed", {"max_per_parent": 1}),
        ("fixed", {"max_per_parent": {"P1": 0, "P2": 1, "P5": 1}}),
        ("fixed", {"max_per_parent": 2, "max_relationship": 0.0}),
        ("index", {"max_per_parent": 2, "max_relationship": 0.0}),
        ("directed", {"max_per_parent": 2, "max_among_parents": 0.3}),
        ("index", {"max_among_parents": 0.3}),
    ],
)
def test_against_enumeration(kind, limits):
    values = fit(kind).predict_crosses()["estimate"].to_dict()
    totals = [sum(map(values.get, own)) for own in itertools.combinations(values, 3) if permitted(own, **limits)]
    given = {"relationship": K.iloc[::-1]} if kind == "fixed" and len(limits) == 2 else {}
    for ascending, best in ((False, max), (True, min)):
        chosen = fit(kind).select_crosses(3, ascending=ascending, **limits, **given)
        assert len(chosen) == 3 and permitted(list(chosen.index), **limits)
        close(chosen["estimate"].sum(), best(totals))


@pytest.mark.parametrize("seed", [0, 2, 5])
def test_searching_few_pairs_first_loses_nothing(seed, monkeypatch):
    rng, pairs = np.random.default_rng(seed), np.array(list(itertools.combinations(range(14), 2)))
    costs = rng.normal(size=14)[pairs].sum(axis=1) + rng.normal(size=len(pairs))
    problem = programme.Programme(pairs, rng.integers(1, 4, 14), pairs[rng.choice(len(pairs), 2 * seed)])
    whole, most = costs[problem.cheapest(costs, 5)].sum(), problem.most(30)
    monkeypatch.setattr(programme, "_FIRST_TRY", -8)
    close(costs[problem.cheapest(costs, 5)].sum(), whole)
    assert problem.most(30) == most


def test_a_pair_tested_either_way_round_can_be_left_out():
    table = fit("directed").predict_crosses()
    grown = set(map(frozenset, table.index[table["tested"]]))
    chosen = fit("directed").select_crosses(15 - len(grown), tested=False)
    assert len(grown | set(map(frozenset, chosen.index))) == 15 and chosen.attrs == table.attrs
    pd.testing.assert_frame_equal(chosen, table.loc[chosen.index])


def test_two_groups_with_the_same_labels_and_a_matrix_each():
    data = factorial(3, 3).replace({"m": {"P4": "P1", "P5": "P2", "P6": "P3"}})
    apart = pd.DataFrame(np.eye(3), NAMES[:3], NAMES[:3])
    matrices = {"gca": (apart * 0.5 + 0.5, apart)}
    groups = dl.mixed("y ~ 1", data, "gca(f) + gca(m)", relationship=matrices).fit()
    assert len(groups.select_crosses(9, max_per_parent=3)) == 9
    chosen = groups.select_crosses(3, max_among_parents=0.4).index
    assert set(chosen.get_level_values("f")) == {groups.predict_crosses().index[0][0]}
    with pytest.raises(dl.DiallelError, match="one matrix for both groups"):
        groups.select_crosses(3, max_relationship=0.4)


def test_one_matrix_for_two_groups_relates_the_mates():
    groups = dl.mixed("y ~ 1", factorial(3, 3), "gca(f) + gca(m)", relationship=K).fit()
    chosen = groups.select_crosses(2, max_relationship=0.1)
    close(chosen["relationship"], [K.loc[pair] for pair in chosen.index])
    assert list(chosen.index) == [pair for pair in groups.predict_crosses().index if K.loc[pair] <= 0.1][:2]


def test_places_parents_and_traits():
    both = dl.mixed("y + z ~ env", messy(2, 4, envs=2), [GCA, f"env:{GCA}"]).fit()
    options = {"at": {"env": "E2"}, "parents": NAMES[1:]}
    pd.testing.assert_frame_equal(both.select_crosses(2, **options).loc["z"], both["z"].predict_crosses(**options)[:2])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 16}, "at most 15 of the 16"),
        ({"n": 4, "max_per_parent": 1}, "With max_per_parent, these parents allow at most 3 of the 4"),
        ({"n": 8, "max_per_parent": 3, "parents": NAMES[:5]}, "at most 7 of the 8"),
        ({"n": 1, "max_relationship": -1, "relationship": K}, "at most 0 of"),
        ({"n": 1, "max_relationship": 0}, "needs a relationship matrix"),
        ({"n": 1, "max_relationship": 0, "relationship": K.iloc[1:, 1:]}, "that has 'P1'"),
        ({"n": 1, "relationship": K}, "limits nothing"),
        ({"n": 1, "max_per_parent": {"p1": 1}}, "Did you mean 'P1'"),
        ({"n": 1, "max_per_parent": 1.5}, "whole number"),
        ({"n": 0}, "whole number"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(dl.DiallelError, match=message):
        fit("fixed").select_crosses(**options)
