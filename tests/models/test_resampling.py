"""Simulation, the jackknife and the bootstrap."""

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import diallel as dl
from tests import dense
from tests.support import GCA, SCA, close, messy, quietly

DATA = messy(method=4, reps=4, lost_crosses=0.0)


def fit_of(data, method, formula="y ~ C(rep)"):
    return dl.mixed(formula, data, random=[GCA, SCA]).fit(method=method)


@pytest.mark.parametrize("method", ["reml", "ml", "minque", "henderson"])
@pytest.mark.parametrize("units", ["rep", ["f", "m"]])
def test_jackknife_is_the_mean_of_pseudo_values(method, units):
    full = fit_of(DATA, method, "y + z ~ C(rep)")
    fits = [fit_of(DATA.drop(part.index), method, "y + z ~ C(rep)") for _, part in DATA.groupby(units)]
    jackknife, count = full.jackknife(units), len(fits)
    for table, sides in [
        (lambda fit: fit.variance_components(), 1),
        (lambda fit: fit.covariance_components(), 2),
        (lambda fit: fit.correlations(), 2),
        (lambda fit: fit.ratios(), 2),
        (lambda fit: fit.get_effects("gca"), 2),
        (lambda fit: fit["y"].get_effects("gca", method="aup"), 2),
    ]:
        with quietly():
            pseudo = count * table(full)["estimate"].to_numpy() - (count - 1) * np.array(
                [table(fit)["estimate"] for fit in fits]
            )
            found = table(jackknife)
        close(found[["estimate", "std_err"]].T, [pseudo.mean(axis=0), stats.sem(pseudo)], atol=2e-4)
        close(found["pvalue"], sides * stats.t.sf(found["t"] if sides == 1 else found["t"].abs(), count - 1))


def test_simulated_traits_have_the_models_moments():
    model = dl.mixed("y ~ C(rep)", DATA, random=[GCA, SCA], weights="w")
    draws = model.simulate({"gca": 2, "sca": 1, "Residual": 3}, params=[10, 1, 2, 3], nsim=4000, seed=1).to_numpy()
    root = np.linalg.cholesky(dense.model(DATA, model.exog, [GCA, SCA], weights=DATA["w"]).v([2, 1, 3]))
    white = np.linalg.solve(root, draws - (model.exog @ [10, 1, 2, 3])[:, None])
    close(white @ white.T / 4000, np.eye(len(DATA)), atol=5 * np.sqrt(2 / 4000))
    pd.testing.assert_frame_equal(model.fit().simulate(2, seed=5), model.fit().simulate(2, seed=5))


def test_bootstrap_recovers_minques_exact_errors():
    fit = fit_of(DATA, "minque")
    close(fit.bootstrap(3000, seed=0).variance_components()["std_err"], fit.variance_components()["std_err"], rtol=0.1)


def test_workers_do_not_change_the_result():
    fit = fit_of(DATA, "reml")
    alone = fit.bootstrap(20, seed=3).samples
    close(fit.bootstrap(20, seed=3, n_jobs=2).samples, alone)
    assert not np.allclose(fit.bootstrap(20, seed=4).samples, alone)


def test_a_dask_cluster_serves_unchanged():
    from distributed import Client, LocalCluster

    fit = fit_of(DATA, "reml")
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        with joblib.parallel_config(backend="dask"):
            samples, table = (
                fit.bootstrap(20, seed=3, n_jobs=-1).samples,
                fit.jackknife(n_jobs=-1).variance_components(),
            )
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0
    close(samples, fit.bootstrap(20, seed=3).samples)
    close(table, fit.jackknife().variance_components())


def test_long_work_shows_progress(monkeypatch, capsys):
    fit = fit_of(DATA, "reml")
    assert capsys.readouterr().err == ""
    monkeypatch.setattr("diallel._progress.QUIET_SECONDS", 0)
    fit.bootstrap(10, progress=False)
    assert capsys.readouterr().err == ""
    fit.model.fit().bootstrap(10)
    shown = capsys.readouterr().err
    assert "Bootstrap" in shown and "REML" in shown
