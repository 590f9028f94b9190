"""Variances far apart, huge means, components at zero, and models beyond the limit."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given

import diallel as dl
from tests import dense
from tests.support import GCA, ROOT, SCA, close, messy, quietly, seeds, trial

TERMS = [GCA, SCA, f"env:{GCA}"]
METHODS = ["reml", "ml", "minque", "henderson"]


@pytest.mark.usefixtures("any_plan")
@pytest.mark.parametrize("method", METHODS)
def test_offset_and_units_change_nothing(method):
    data = messy(envs=2).assign(y=lambda d: (d["y"] * 1024).round() / 1024)  # so that adding 1e9 is exact

    def fit(y):
        return dl.mixed("y ~ C(env)", data.assign(y=y), random=TERMS).fit(method=method)

    plain, far = fit(data["y"]), fit(data["y"] + 1e9)
    close(far.variance_components(), plain.variance_components(), rtol=1e-5)
    close(far.get_effects("gca"), plain.get_effects("gca"), atol=1e-5)
    for unit in (1e-9, 1e9):
        close(fit(data["y"] * unit).variance_components()["estimate"] / unit**2, plain._theta, rtol=1e-5)


def test_offset_in_a_fixed_model():
    data = messy()
    plain, far = (dl.ols(f"y ~ C(rep) + {GCA} + {SCA}", data.assign(y=data["y"] + shift)).fit() for shift in (0, 1e9))
    close(far.anova(), plain.anova(), rtol=1e-5)


@pytest.mark.usefixtures("any_plan")
@pytest.mark.parametrize("large", [[0], [1], [0, 1], [0, 1, 2]])
def test_variances_1e8_apart(large):
    """In a balanced design REML, MINQUE and Henderson's method all give the ANOVA estimates, if those are positive."""
    data, rng = trial(7, 4, reps=3, envs=3), np.random.default_rng(3)
    y = rng.normal(size=len(data))
    for k, term in enumerate(TERMS):
        z = dense.incidence(data, term)
        y += z @ rng.normal(0, 1e4 * (3, 1, 0.5)[k] if k in large else (3, 2, 1)[k], z.shape[1])
    lines = np.array([line / np.trace(line) for line in dense.sequential(data, ["env", *TERMS])[1:]])
    expected = np.einsum("iab,jab->ij", lines, dense.model(data, dense.incidence(data, "env"), TERMS).parts).round(9)
    wanted = np.linalg.solve(expected, [np.sum((line @ y) ** 2) / np.vdot(line, line) for line in lines])
    model = dl.mixed("y ~ C(env)", data.assign(y=y), random=TERMS)
    for method in ["minque", "henderson", "reml"][: 2 + (wanted > 0).all()]:
        close(model.fit(method=method)._theta, wanted, rtol=1e-4)
    fit = model.fit()
    assert fit.converged
    close(fit._theta[-1], wanted[-1], rtol=1e-4)


@pytest.mark.usefixtures("any_plan")
@given(seeds)
def test_pure_noise_converges_to_the_boundary(seed):
    data = messy(seed, envs=2).assign(y=lambda d: np.random.default_rng(seed).normal(size=len(d)))
    fit = dl.mixed("y ~ C(env)", data, random=[*TERMS, f"env:{SCA}"]).fit()
    table = fit.variance_components()
    score = dense.model(data, fit.model.exog, [*TERMS, f"env:{SCA}"]).score(fit._theta, data["y"].to_numpy())
    assert fit.converged
    assert (table["at_zero"] == (table["estimate"] == 0)).all()
    assert (score[table["at_zero"]] < 1e-6).all()
    close(score * fit._theta, 0, atol=2e-4)


def test_a_residual_of_zero_is_found():
    data, rng = trial(9, 4, reps=2), np.random.default_rng(0)
    y = sum(z @ rng.normal(size=z.shape[1]) for z in (dense.incidence(data, term) for term in (GCA, SCA)))
    model = dl.mixed("y ~ 1", data.assign(y=y), random=[GCA, SCA])
    table = model.fit().variance_components()
    assert table.loc["Residual", "at_zero"]
    close(table["estimate"], model.fit(method="henderson")._theta, rtol=1e-4)


@pytest.mark.parametrize("method", ["minque", "henderson"])
def test_effects_after_an_exact_fit(method):
    data = trial(7, 4).assign(y=lambda d: d.groupby(["f", "m"])["y"].transform("first"))
    crosses = dl.mixed("y ~ 1", data, random=[GCA, SCA]).fit(method=method).predict_crosses()
    close(crosses["estimate"], data.groupby(["f", "m"])["y"].first()[crosses.index], rtol=1e-6)


def test_non_convergence_warns_and_is_recorded():
    with pytest.warns(dl.ConvergenceWarning, match="did not converge"):
        fit = dl.mixed("y ~ C(env)", messy(envs=2), random=TERMS).fit(maxiter=1)
    assert not fit.converged
    with quietly():
        assert "DID NOT CONVERGE" in str(fit.summary())


def test_minque_beyond_the_limit_of_its_errors_keeps_its_estimates(monkeypatch):
    model = dl.mixed("y ~ C(env)", messy(envs=2), random=TERMS)
    wanted = model.fit(method="minque").variance_components()["estimate"]
    monkeypatch.setattr("diallel._estimation.sensitivity.DOUBLED_LIMIT", 10)
    with pytest.warns(dl.EstimabilityWarning, match="limited to 10 dense equations") as caught:
        table = model.fit(method="minque").variance_components()
    assert len(caught) == 1 and table["std_err"].isna().all()
    close(table["estimate"], wanted)


TOO_LARGE = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (1_500_000_000,) * 2)
import numpy as np, pandas as pd, diallel as dl
rng = np.random.default_rng(0)
f, m = rng.integers(40_000, size=(2, 200_000))
data = pd.DataFrame({"f": f, "m": m, "env": rng.integers(3, size=len(f)), "y": rng.normal(size=len(f))})
few = data[:12_000].assign(f=f[:12_000] % 3000, m=m[:12_000] % 3000)
few = pd.concat([few.assign(env=k) for k in range(3)], ignore_index=True)
for build in (
    lambda: dl.mixed("y ~ C(env)", data, random="gca(f, m) + sca(f, m)").fit(),
    lambda: dl.ols("y ~ gca(f, m) + sca(f, m)", data).fit(),
    lambda: dl.mixed("y ~ C(env)", few, random="gca(f, m) + sca(f, m) + env:gca(f, m)").fit(),
):
    try:
        build()
    except dl.TooLargeError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap needs Linux")
def test_a_model_too_large_is_refused_under_a_memory_cap(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    run = subprocess.run([sys.executable, "-c", TOO_LARGE], capture_output=True, text=True, cwd=ROOT)
    assert run.returncode == 0, run.stderr
    mixed, fixed, dense = run.stdout.splitlines()
    assert "The term gca(f, m) brings" in mixed
    assert "The term sca(f, m) brings" in fixed
    assert "GB of memory" in dense and "env:gca(f, m) takes the most" in dense
