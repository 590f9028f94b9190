"""Importing or fitting disturbs nothing else in the process."""

import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy.linalg import lapack

import diallel as dl
from tests.support import GCA, SCA, trial

PROCESS_STATE = """
import multiprocessing
import threading

def report(stage):
    print(stage, multiprocessing.get_start_method(allow_none=True), threading.active_count())

import diallel as dl
report("import")
fit = dl.mixed("weight ~ 1", dl.datasets.load("mice"), random="gca(dam, sire)").fit()
report("fit")
fit.anova()
report("anova")
fit.jackknife()
report("jackknife")
fit.bootstrap(4, seed=1)
report("bootstrap")
multiprocessing.set_start_method("spawn")
"""


def test_the_start_method_stays_unset_and_no_thread_is_left():
    run = subprocess.run([sys.executable, "-c", PROCESS_STATE], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert run.stdout.splitlines() == [
        f"{stage} None 1" for stage in ["import", "fit", "anova", "jackknife", "bootstrap"]
    ]


@pytest.mark.parametrize("backend", ["multiprocessing", "threading"])
def test_the_bootstrap_is_the_same_on_any_backend(backend, monkeypatch):
    """One replicate a task, so that a backend without generators is given several rounds of them."""
    monkeypatch.setattr(f"{dl.BootstrapResults.__module__}._TASK_SIZE", 1)
    fit = dl.mixed("y ~ 1", trial(), random=GCA).fit("minque")
    wanted = fit.bootstrap(20, seed=1).samples
    for n_jobs in (None, 2):
        with joblib.parallel_config(backend=backend):
            samples = fit.bootstrap(20, seed=1, n_jobs=n_jobs).samples
        pd.testing.assert_frame_equal(samples, wanted, check_exact=True)


def fit_two_traits(data):
    return dl.mixed("y + z ~ 1", data, random=f"{GCA} + {SCA}").fit()


def warnings_state():
    return list(warnings.filters), warnings.showwarning, warnings._showwarnmsg_impl


def assert_unnoticed(work, monkeypatch):
    """Run `work` in a thread. At each of its factorisations it waits, while another thread looks around and warns."""
    factorise, states = lapack.dpotrf, []

    def look_and_warn():
        states.append(warnings_state())
        warnings.warn("from a neighbour", dl.EstimabilityWarning, stacklevel=1)

    def interrupted(*args, **options):
        with ThreadPoolExecutor(1) as neighbour:
            neighbour.submit(look_and_warn).result()
        return factorise(*args, **options)

    monkeypatch.setattr(lapack, "dpotrf", interrupted)
    with warnings.catch_warnings(record=True) as caught, ThreadPoolExecutor(1) as worker:
        warnings.simplefilter("always")
        before = warnings_state()
        worker.submit(work).result()
        assert warnings_state() == before
    assert states
    assert [str(each.message) for each in caught].count("from a neighbour") == len(states)
    assert all(state == before for state in states)


def test_a_fit_of_several_traits_swallows_no_other_threads_warnings(monkeypatch):
    assert_unnoticed(lambda: fit_two_traits(trial()).variance_components(), monkeypatch)


def test_nor_does_a_pair_of_traits_on_different_rows(monkeypatch):
    data = trial()
    data.loc[:2, "z"] = np.nan
    assert_unnoticed(lambda: fit_two_traits(data).correlations(), monkeypatch)


def test_nor_does_loading_a_fit(tmp_path, monkeypatch):
    fit_two_traits(trial()).save(tmp_path / "fit")
    assert_unnoticed(lambda: dl.load(tmp_path / "fit"), monkeypatch)


def test_fits_in_threads_leave_warnings_working():
    """The filters are not compared: pandas itself changes them for a moment, which threads can make lasting."""
    data = trial()
    wanted = fit_two_traits(data).variance_components()
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "after the fits")
        before = warnings.showwarning, warnings._showwarnmsg_impl
        with ThreadPoolExecutor(4) as pool:
            fits = list(pool.map(fit_two_traits, [data] * 16))
        assert (warnings.showwarning, warnings._showwarnmsg_impl) == before
        warnings.warn("after the fits", stacklevel=1)
    assert str(caught[-1].message) == "after the fits"
    for fit in fits:
        pd.testing.assert_frame_equal(fit.variance_components(), wanted, check_exact=True)
