"""The warning for effects that are NaN names their cause."""

import pytest

import diallel as dl
from tests.support import GCA, SCA, disconnected, trial


def explanation(model, term="gca"):
    with pytest.warns(dl.EstimabilityWarning) as caught:
        assert model.fit().get_effects(term)["estimate"].isna().any()
    (warning,) = caught
    return str(warning.message)


def test_a_site_whose_crosses_are_a_factorial():
    data = trial(5, 4, envs=2).query("env == 'E1' or (f <= 'P2' and m > 'P2')")
    text = explanation(dl.griffing(data, "y", "f", "m", env="env"), "env:gca")
    assert "env 'E2' lacks the crosses ('P1', 'P2'), ('P3', 'P4')" in text and "one group of parents to another" in text
    assert "env_model='random'" in text


def test_a_parent_that_a_site_lacks():
    data = trial(5, 4, envs=2).query("env == 'E1' or (f == 'P1' and m != 'P5')")
    assert "env 'E2' has no cross of 'P5'" in explanation(dl.ols(f"y ~ env * ({GCA} + {SCA})", data))


def test_disconnected_sets_are_not_blamed_for_a_covariate():
    data = disconnected(2)
    data["height"] = data["f"].str[-1].astype(int) + data["m"].str[-1].astype(int)
    text = explanation(dl.ols(f"y ~ height + {GCA}", data))
    assert "confounded with height" in text and "disconnected" not in text


def test_a_missing_self_in_haymans_analysis():
    data = trial(5, 2).query("not (f == m == 'P3')")
    assert "no self of 'P3'" in explanation(dl.hayman(data, "y", "f", "m"))
