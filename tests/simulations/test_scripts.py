"""Short runs of the scripts behind the manual's figures."""

import numpy as np

import diallel as dl
from tests.simulations import calibration, counts, cross_validation, intervals, search, structures, zhu_weir
from tests.support import close, quietly


def test_minque_is_unbiased_and_aup_has_the_right_variance():
    with quietly(dl.EstimabilityWarning):
        first, second = zhu_weir.rerun(zhu_weir.CASES[1], 25, seed=0)
    assert (first["MINQUE(1) bias"].abs() < 3.5 * np.sqrt(first["MINQUE(1) MSE"] / 25)).all()
    close(second.loc["D", "AUP variance"], 30 + first.loc["D", "MINQUE(1) bias"], atol=0.06)
    assert second.loc["L", "BLUP variance"] == 0


def test_calibration_gives_every_rate():
    table = calibration.rates(1, None)
    assert table.notna().any(axis=1).all() and table.stack().dropna().between(0, 100).all()


def test_intervals_of_gca_cover_where_known_variances_do_not():
    table, _ = intervals.rates(20, None, [intervals.DESIGNS[1]], [0.1])
    assert table.notna().all(axis=None)
    assert table["gca"].item() > 93 and table["gca, known variances"].item() < 75


def test_untested_crosses_beat_the_general_mean():
    found = cross_validation.validate("coelho.txt")
    assert found["crosses predicted"] == 78
    assert found["root mean square error"] < found["the same, predicting the general mean"]


def test_counts_give_every_rate():
    biases, rates = counts.rates(2, counts.CASES[4:5])
    assert biases.shape == (1, 3) and rates["gca effects"].item() > 80 and rates.notna().all(axis=None)


def test_structures_give_every_rate():
    table = structures.rates(2, None, structures.CASES[::4])
    assert table.notna().all(axis=None) and table["gca"].mean() > 80


def test_the_search_finds_the_best_of_many_starts():
    assert search.rates(1, "factors", first=2)["missed"] == 0
