import numpy as np
import pytest
from hypothesis import given

import diallel as dl
from tests.support import disconnected, factorial, messy, methods, quietly, seeds, trial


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
