"""The biplot and the plot of heterosis."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import diallel as dl
from tests.support import close, factorial, quietly, trial


@pytest.mark.parametrize("design", ["full", "half", "factorial"])
def test_the_biplot_is_the_best_rank_two_table(design):
    data = factorial() if design == "factorial" else trial(5, 1 if design == "full" else 2)
    fit = (dl.line_tester if design == "factorial" else dl.griffing)(data, "y", "f", "m", block="rep").fit()
    means = data.pivot_table("y", "f", "m")
    means = means.fillna(means.T) if design == "half" else means
    centred = (means - means.mean()).to_numpy()
    roots, vectors = np.linalg.eigh(centred.T @ centred)
    ax = dl.plot.biplot(fit, ax=Figure().subplots())
    entries, testers = (line.get_xydata() for line in ax.lines[:2])
    close(entries @ testers.T, centred @ vectors[:, -2:] @ vectors[:, -2:].T)
    close(entries.T @ entries, testers.T @ testers)
    assert ax.get_xlabel() == f"PC1, {100 * roots[-1] / roots.sum():.1f}%"


def test_the_biplot_says_what_it_fills_in_and_what_it_cannot():
    ax = dl.plot.biplot(dl.griffing(trial(5, 4), "y", "f", "m").fit(), ax=Figure().subplots())
    assert "5 of the 25 cells" in ax.get_title()
    first = factorial(3, 2)
    sets = pd.concat([first, first.assign(f="S" + first["f"], m="S" + first["m"])], ignore_index=True)
    with quietly(), pytest.raises(dl.DiallelError, match="cannot predict"):
        dl.plot.biplot(dl.line_tester(sets, "y", "f", "m").fit())


def test_heterosis_bars():
    data = trial(4, 2)
    means = data.groupby(["f", "m"])["y"].mean()
    gains = {f"{f} × {m}": 100 * (means[f, m] / min(means[f, f], means[m, m]) - 1) for f, m in means.index if f != m}
    fit = dl.griffing(data, "y", "f", "m").fit()
    ax = dl.plot.heterosis(fit, "better_parent", ascending=True, ax=Figure().subplots())
    labels = [label.get_text() for label in ax.get_yticklabels()]
    assert labels == sorted(gains, key=gains.get, reverse=True)
    close([bar.get_width() for bar in ax.patches], [gains[label] for label in labels])
