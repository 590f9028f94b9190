"""Plots draw the tables' numbers on the axes given, and labels as typed."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pytest

import diallel as dl
from tests.support import GCA, RECIP, SCA, close, factorial, quietly, shared, trial

LABELS = {"P1": "$x_1", "P2": r"$\bad{$", "P3": "<b>", "P4": "_hidden"}
DATA = trial(5, envs=3).replace(LABELS).query("not (f == 'P5' and m == '<b>')")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module", params=["fixed", "random"])
def fit(request):
    return dl.griffing(DATA, "y", "f", "m", env="env", block="rep", model=request.param).fit()


def texts(ax):
    ax.figure.savefig(io.BytesIO(), format="png")
    return {text.get_text() for text in ax.figure.findobj(plt.Text)}


@pytest.mark.parametrize("name", ["gca", "sca", "reciprocals", "gca_by_environment"])
def test_labels_stay_text(fit, name):
    ax = plt.subplots()[1]
    assert getattr(dl.plot, name)(fit, ax=ax) is ax
    assert set(LABELS.values()) <= texts(ax)


def test_the_numbers_drawn(fit):
    close(dl.plot.gca(fit).lines[-1].get_xdata(), np.sort(fit.get_effects("gca")["estimate"]))
    close(dl.plot.sca(fit).images[0].get_array()[np.triu_indices(5)], fit.get_effects("sca")["estimate"])
    drawn = dl.plot.reciprocals(fit).images[0].get_array().filled(np.nan)
    close(drawn, -drawn.T)
    with quietly():
        close(drawn[0, 1], fit.get_effects("recip")["estimate"].iloc[0])
    best = fit.rank_parents().index[0]
    wanted = fit.get_effects("gca").loc[best, "estimate"] + fit.get_effects("env:gca")["estimate"].xs(best, level=1)
    close(dl.plot.gca_by_environment(fit).lines[1].get_ydata(), wanted)
    close(dl.plot.residuals(fit).collections[0].get_offsets()[:, 1], fit.resid / np.sqrt(fit.scale))
    close(dl.plot.residuals(fit, "qq").collections[0].get_offsets()[:, 1], np.sort(fit.resid) / np.sqrt(fit.scale))


def test_the_grid_shows_its_gaps():
    ax = dl.plot.crosses(DATA, "f", "m")
    counts = ax.images[0].get_array()
    assert counts.mask.sum() == 1 and counts.sum() == len(DATA) and set(LABELS.values()) <= texts(ax)


def test_shares_and_the_wr_vr_graph():
    mixed = dl.mixed("y ~ 1", DATA, random=[GCA, SCA, RECIP]).fit()
    close([bar.get_width() for bar in dl.plot.variance_shares(mixed).patches], 100 * mixed.ratios()["estimate"][::-1])
    hayman = dl.hayman(DATA, "y", "f", "m").fit()
    ax = dl.plot.wr_vr(hayman)
    vr, wr = ax.lines[1].get_data()
    close(wr**2, vr * hayman.wr_vr()["parent_mean"].var())
    assert set(LABELS.values()) <= texts(ax)
    for call, message in [(lambda: dl.plot.wr_vr(mixed), "dl.hayman"), (lambda: dl.plot.gca(mixed.model), r"fit\(\)")]:
        with pytest.raises(dl.DiallelError, match=message):
            call()


def test_a_factorial():
    for model in (dl.line_tester(factorial(), "y", "f", "m"), dl.griffing(factorial(), "y", "f", "m")):
        assert dl.plot.sca(model.fit()).images[0].get_array().shape == (5, 3)
        assert len(dl.plot.gca(model.fit()).get_yticks()) == 8


@pytest.mark.parametrize(
    ("name", "trait", "female", "male", "env"),
    [
        ("carrot.csv", "height", "female", "male", "year"),
        ("teosinte.csv", "PlantHt", "Mother", "Father", "Year"),
        ("flu.csv", "D0", "dam", "sire", "Sex"),
        ("coelho.txt", "GY", "Group1", "Group2", "Trials"),
    ],
)
def test_a_field_file_goes_from_read_to_crosses_and_plots(name, trait, female, male, env):
    data = dl.read(shared(f"data/field/{name}"))
    parents = len(dl.describe(data, female, male, trait).parents)
    random = [f"gca({female}, {male})", f"sca({female}, {male})", f"{env}:gca({female}, {male})"]
    with quietly(dl.DataWarning):
        fit = dl.mixed(f"{trait} ~ C({env})", data, random=random).fit()
    ranked = fit.predict_crosses()
    assert len(ranked) == parents * (parents - 1) / 2 and ranked.notna().all(axis=None)
    plots = [dl.plot.gca, dl.plot.sca, dl.plot.variance_shares, dl.plot.gca_by_environment, dl.plot.residuals]
    assert all(texts(ax) for ax in [dl.plot.crosses(data, female, male), *(plot(fit) for plot in plots)])
