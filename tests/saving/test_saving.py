"""Saved fits open in a fresh process, under the other engine, and in every later release."""

import csv
import io
import json
import os
import pickle
import pickletools
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import diallel as dl
from tests.saved_fits import FOLDER, fits, numbers
from tests.support import GCA, ROOT, close, messy

REOPEN = """
import json, pickle, sys
fits = {path: pickle.load(open(path, "rb")) for path in sys.argv[1:]}
from tests.saved_fits import numbers
print(json.dumps([[type(fit.model).__name__, numbers(fit)] for fit in fits.values()]))
"""


def test_a_fresh_process_under_the_other_engine(tmp_path, engine):
    saved = fits()
    for name, fit in saved.items():
        fit.save(tmp_path / name)
    other = os.environ | {"SM_FORMULA_ENGINE": "formulaic" if engine == "patsy" else "patsy"}
    command = [sys.executable, "-c", REOPEN, *(str(tmp_path / name) for name in saved)]
    run = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, env=other)
    assert run.returncode == 0, run.stderr
    for fit, (kind, values) in zip(saved.values(), json.loads(run.stdout), strict=True):
        assert kind == type(fit.model).__name__
        close(values, numbers(fit))


def test_every_released_format_opens():
    paths = sorted(FOLDER.glob("format_*/*.pickle"))
    assert len(paths) >= 10
    for path in paths:
        close(numbers(dl.load(path)), np.loadtxt(path.with_suffix(".txt")), rtol=1e-6)


def test_a_saved_fit_is_plain_data_and_one_public_name():
    for fit in fits().values():
        content = pickle.dumps(fit, protocol=3)
        assert [arg for op, arg, _ in pickletools.genops(content) if op.name == "GLOBAL"] == ["diallel load"]


def test_what_cannot_be_saved_or_opened():
    def double(x):
        return 2 * x

    with pytest.raises(dl.DiallelError, match="double.*cannot be saved"):
        dl.ols(f"double(y) ~ {GCA}", messy()).fit().save(io.BytesIO())
    with pytest.raises(dl.DiallelError, match="format 99"):
        dl.load({"format_version": 99})
    with pytest.raises(dl.DiallelError, match="dl.read"):
        dl.load(io.BytesIO(b"\x00,f,m"))


@pytest.mark.parametrize(
    "content",
    [b"", b"cross,rep\nAxB,1\n", b"female,male\n", b"Identity\n", b"PK\x03\x04", pickle.dumps(pd.Series([1]))],
)
def test_other_files_are_refused(content):
    with pytest.raises(dl.DiallelError, match="saved fit"):
        dl.load(io.BytesIO(content))


def test_damaged_fits_are_refused():
    fit = dl.ols(f"y ~ {GCA}", messy()).fit()
    content, (record,) = pickle.dumps(fit), fit.__reduce_ex__(4)[1]
    absent = {"type": "module", "module": "no_such_module"}
    for bad, message in [
        (io.BytesIO(content[:500]), "not a whole"),
        (io.StringIO("text"), "binary mode"),
        ({"format_version": 1}, "damaged"),
        (record | {"entry": "future"}, "Upgrade"),
        (record | {"fit": absent}, "no_such_module"),
    ]:
        with pytest.raises(dl.DiallelError, match=message):
            dl.load(bad)
    close(dl.load(io.BytesIO(pickle.dumps({"a": fit})))["a"].params, fit.params)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    path, fit = tmp_path / "fit", dl.ols(f"y ~ {GCA}", messy()).fit()
    path.write_bytes(b"old")
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(os, "fsync", full_disk)
        fit.save(path)
    assert path.read_bytes() == b"old" and list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(os.name != "posix", reason="needs links and file modes")
def test_saving_keeps_links_and_modes(tmp_path):
    path, link, fit = tmp_path / "fit", tmp_path / "link", dl.ols(f"y ~ {GCA}", messy()).fit()
    path.touch(0o600)
    link.symlink_to(path)
    fit.save(link)
    assert link.is_symlink() and path.stat().st_mode & 0o777 == 0o600
    close(dl.load(path).params, fit.params)


def test_csv_keeps_labels_as_text():
    data = messy().replace({"P1": "=1+1", "P2": "@SUM(A1)", "P3": "-A+1"})
    summary = dl.griffing(data, "y", "f", "m").fit().summary()
    cells = [cell for row in csv.reader(io.StringIO(summary.as_csv())) for cell in row]
    assert {"'=1+1", "'@SUM(A1)", "'-A+1"} <= set(cells)
    signed = [cell for cell in cells if cell.startswith(tuple("=+-@"))]
    assert signed and all(float(cell) < 0 for cell in signed)


@pytest.mark.skipif(
    int(np.__version__.split(".")[0]) < 2 or int(pd.__version__.split(".")[0]) < 3,
    reason="these hold NumPy 2's and pandas 3's own objects, which their earlier versions cannot unpickle",
)
def test_pickled_resamplings_and_summaries_of_format_2_open():
    paths = sorted(FOLDER.glob("results_2/*.txt"))
    assert len(paths) == 3
    for path in paths:
        results = pickle.loads(path.with_suffix(".pickle").read_bytes())
        close(results.ratios()[["estimate", "std_err"]], np.loadtxt(path), rtol=1e-6)
    assert "lines x testers" in str(pickle.loads((FOLDER / "results_2" / "line_tester_summary.pickle").read_bytes()))
