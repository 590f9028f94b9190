"""Wu and Matheson (2001): Griffing's maize, and the output that they print for their pine trial."""

import numpy as np
import pytest

import diallel as dl
from diallel._estimation.henderson import MeanSquares
from tests import dense
from tests.support import GCA, SCA, close, disconnected, printed, public, quietly

PINE_DF = np.array([1.0, 4, 2, 2, 8, 15, 22, 15, 22, 699])
PINE_DBH = np.array([33417.6, 2357.21, 4213.38, 4139.26, 831.62, 2042.23, 878.54, 1548.79, 999.37, 621.90])
PINE_ROWS = [
    [394.10, 133.39, 0.54, 131.84, 44.82, 0.60, 0.18, 89.46, 10.01, 1],
    [130.87, 0.35, 0.35, 44.04, 0.56, 0.25, 0.56, 0.25, 1],
    [262.48, 131.83, 44.68, 177.89, 19.84, 89.45, 10.03, 1],
    [130.65, 44.39, 0.22, 0.14, 88.66, 9.94, 1],
    [43.35, 0.36, 0.25, 0.36, 0.25, 1],
    [69.40, 19.77, 34.98, 10.00, 1],
    [19.61, 0.11, 9.94, 1],
    [34.26, 9.76, 1],
    [9.68, 1],
    [1],
]
PINE = MeanSquares(PINE_DF, np.array([np.pad(row, (10 - len(row), 0)) for row in PINE_ROWS]), np.arange(10))


def test_maize():
    with pytest.warns(dl.EstimabilityWarning, match="cannot separate the variances of sca.* and Residual"):
        fit = dl.griffing(public("griffing_maize"), "yield", "parent1", "parent2", model="random").fit()
    printed(fit.anova()[["df", "mean_sq"]], "8 2325.75 27 339.44")
    printed(fit.variance_components()[["estimate", "std_err"]], "283.758 149.1 339.439 89.14")


def test_pine_synthesis():
    """The printed coefficients have two decimals, which limits agreement to about 0.2%."""
    close(PINE.test(5, PINE_DBH)[:3], [1436.05, 8.273, 1.422], rtol=0.002)
    theta = PINE.components(PINE_DBH)
    close([theta[5], np.sqrt(PINE.bilinear(theta, theta)[5, 5])], [8.734, 13.94], rtol=0.002)


def test_error_of_a_mean_cross_product():
    """(MS_x MS_y + MCP²) / (df + 2) for DBH × STEM; the paper prints 0.146."""
    dbh, stem, both = (np.eye(10)[-1] * value for value in (621.897, 0.898, 2.726))
    printed(np.sqrt((PINE.bilinear(dbh, stem) + PINE.bilinear(both, both))[-1, -1] / 2), "0.898")


def test_model_2_on_their_layout():
    data = disconnected(3, 6, envs=2, reps=3)
    absent = {("S0P1", "S0P2"), ("S0P3", "S0P4"), ("S1P1", "S1P5"), ("S1P2", "S1P6"), ("S2P2", "S2P3")}
    data = data[[pair not in absent for pair in zip(data["f"], data["m"], strict=True)]].sample(
        frac=0.97, random_state=0
    )
    terms = ["env", "env:rep", "set", "env:set", "env:rep:set", GCA, SCA, f"env:{GCA}", f"env:{SCA}"]
    fit = dl.mixed("y ~ 1", data, random=terms).fit(method="henderson")
    with quietly(dl.EstimabilityWarning):
        assert list(fit.anova()["df"][:-1]) == [1, 4, 2, 2, 8, 15, 22, 15, 22]
    parts = dense.model(data, dense.incidence(data, "1"), terms).parts
    wanted = [[np.vdot(line, part) / np.trace(line) for part in parts] for line in dense.sequential(data, terms)]
    close(fit.expected_mean_squares(), wanted)
