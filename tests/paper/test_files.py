"""Reports, read back as their readers would."""

import html
import os
import re
import shutil
import subprocess
import sys

import docx
import openpyxl
import pytest

import diallel as dl
from tests.support import GCA, SCA, close, quietly, trial

LABELS = {"P1": "=1+1", "P2": "<b>", "P3": "$x^$", "P4": "a\x07b", "P5": "#N/A"}
SHOWN = {"=1+1", "<b>", "$x^$", "a\\x07b", "#N/A"}
TRAIT = "=<i>$y^$"


@pytest.fixture(scope="module")
def fit():
    data = trial(5, 2).replace(LABELS)
    data.loc[3, "y"] = 9999
    with quietly():
        return dl.griffing(data.rename(columns={"y": TRAIT}), TRAIT, "f", "m", block="rep").fit()


@pytest.fixture(scope="module")
def page(fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    dl.report(fit, path)
    return path


def test_the_page_is_whole_and_labels_stay_text(page):
    text = page.read_text(encoding="utf-8")
    assert set(map(html.unescape, re.findall('scope="row">(.*?)</th>', text))) >= SHOWN
    assert not re.search("<b>|<i>|<script|\x07|unexpectedly", text)
    assert all(link.startswith(("#", "data:")) for link in re.findall('(?:src|href)="(.*?)"', text))
    assert text.count("<img") == 5
    assert "9999" in text.split('id="warnings"')[1].split("</ul>")[0]  # given when the model was built
    assert "y = μ + [Replicates] + g(i) + g(j) + s(ij) + e" in text and "All these effects were fixed." in text


def test_a_browser_shows_the_page(page, tmp_path):
    browser = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if browser is None:
        pytest.skip("needs Chromium or Chrome")
    probe = """<script>onload = () => { document.title = [
        [...document.images].filter(image => image.naturalWidth > 0).length, document.querySelectorAll("b, i").length,
        document.documentElement.scrollWidth <= innerWidth, document.querySelector("tbody").rows.length] }</script>"""
    probed = tmp_path / "probed.html"
    probed.write_bytes(page.read_bytes() + probe.encode())
    options = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking", "--dump-dom"]
    command = [browser, *options, f"--user-data-dir={tmp_path / 'profile'}", probed.as_uri()]
    run = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=180)
    assert re.findall("<title>(.*?)</title>", run.stdout) == ["5,0,true,9"], run.stderr


def test_the_workbook_has_numbers_and_no_formulas(fit, tmp_path):
    dl.report(fit, tmp_path / "report.xlsx", plots=False)
    book = openpyxl.load_workbook(tmp_path / "report.xlsx")
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"n", "s"}
    sheet = book["3 General combining ability"]
    found, own = {row[0]: row[1:] for row in sheet.iter_rows(5, 9, 1, 4, values_only=True)}, fit.get_effects("gca")
    assert set(found) == SHOWN and sheet["B4"].value == TRAIT
    close(found["=1+1"], own.loc["=1+1", ["estimate", "std_err", "pvalue"]], rtol=1e-14)


def test_word_splits_many_traits_into_panels(tmp_path):
    data = trial(5, 4).replace(LABELS)
    traits = {f"a_rather_long_trait_{k}": data["y"] + k * data["z"] for k in range(7)}
    fit = dl.ols(f"{' + '.join(traits)} ~ {GCA}", data.assign(**traits)).fit()
    dl.report(fit, tmp_path / "report.docx", plots=False)
    tables = [table for table in docx.Document(tmp_path / "report.docx").tables if table.cell(0, 0).text == "parent"]
    assert len(tables) > 1
    columns = {}
    for table in tables:
        labels, *others = ([cell.text.strip() for cell in column.cells] for column in table.columns)
        assert set(labels[1:6]) == SHOWN and labels[6] == "SE"
        columns |= {column[0]: column[labels.index("<b>")] for column in others}
    for trait in traits:
        value = float(columns[trait].rstrip("*").replace("−", "-"))
        own = fit[trait].get_effects("gca").loc["<b>"]
        assert abs(value - own["estimate"]) < own["std_err"] / 10


def test_a_loaded_fit_that_did_not_converge_says_so(tmp_path):
    with quietly():
        dl.mixed("y ~ 1", trial(5, 4, lost_plots=0.2), random=f"{GCA} + {SCA}").fit(maxiter=1).save(tmp_path / "fit")
    dl.report(dl.load(tmp_path / "fit"), tmp_path / "report.html", plots=False)
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "did not converge; see the warnings" in text and "Taking the parents as fully inbred" in text
    assert "converge" in text.split('id="warnings"')[1].split("</ul>")[0]


def test_a_failure_leaves_the_old_file(fit, tmp_path, monkeypatch):
    path = tmp_path / "report.html"
    path.write_text("old")

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        dl.report(fit, path, plots=False)
    assert path.read_text() == "old" and os.listdir(tmp_path) == ["report.html"]


def test_refusals(fit, tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, "diallel._paper.word", raising=False)
    monkeypatch.setitem(sys.modules, "docx", None)
    for name, options, message in [
        ("r.pdf", {}, "ends in .html"),
        ("none/r.html", {}, "no folder"),
        ("r.docx", {}, r"diallel\[office\]"),
        ("r.html", {"check": "nobody"}, "not a parent or a check"),
        ("r.html", {"plots": ["x"]}, "no results"),
    ]:
        with pytest.raises(dl.DiallelError, match=message):
            dl.report(fit, tmp_path / name, **options)
    assert not os.listdir(tmp_path)
