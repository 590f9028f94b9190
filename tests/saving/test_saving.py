"""Saved fits open in a fresh process, under the other engine, and in every later release."""

import io
import json
import os
import pickle
import pickletools
import subprocess
import sys

import numpy as np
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
