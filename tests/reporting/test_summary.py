"""Summaries in each format keep users' labels as text."""

import pytest

import diallel as dl
from tests.saved_fits import fits
from tests.support import GCA, SCA, quietly, trial

DATA = trial(4).replace({"P1": "<b>", "P2": "$x_1", "P3": "a&b%"}).rename(columns={"y": "<i>"})


@pytest.mark.parametrize(
    "summary",
    [
        lambda: dl.ols(f"`<i>` ~ {GCA}", DATA).fit().summary(),
        lambda: dl.mixed("`<i>` + z ~ 1", DATA, random=GCA).fit().summary(),
        lambda: dl.describe(DATA, "f", "m", "<i>"),
    ],
)
def test_labels_stay_text(summary):
    html, latex = summary()._repr_html_(), summary().as_latex()
    assert "&lt;b&gt;" in html and "<b>" not in html and "<i>" not in html and "$x" not in html
    assert r"\$x\_1" in latex and r"a\&b\%" in latex and r"\textless{}b" in latex
    assert "<b>" in str(summary()) and "$x_1" in summary().as_csv()


def test_a_large_trial_has_a_short_summary():
    data = trial(40, 4)
    for model in (dl.ols(f"y ~ {GCA} + {SCA}", data), dl.mixed("y ~ 1", data, random=[GCA, SCA])):
        text = str(model.fit().summary())
        assert len(text.splitlines()) < 60 and "highest and lowest 10 of 40" in text


def test_every_kind_of_fit_has_a_summary():
    for fit in fits().values():
        with quietly():
            assert "Griffing method" in str(fit.summary()) or "factorial" in str(fit.summary())
