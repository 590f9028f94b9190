"""Programs written against a release keep working."""

import functools
import inspect
import types

import matplotlib.pyplot as plt
import numpy as np
import pytest

import diallel as dl
from tests.saved_fits import FOLDER
from tests.support import GCA, close, trial

DATA = trial(5, 1).assign(f=lambda d: d["f"].str[1].astype(int), m=lambda d: d["m"].str[1].astype(int))


def test_every_released_name_and_argument_is_kept():
    """A line of the file is a name, then its arguments in order; those with = go only by keyword."""
    for line in (FOLDER / "released_interface.txt").read_text().splitlines():
        path, _, arguments = line.rstrip(")").partition("(")
        member = functools.reduce(getattr, path.split("."), dl)
        names = [name for name in arguments.split(", ") if name]
        if names and "__signature__" not in vars(member):
            signature = inspect.signature(member)
            own = [name for name in signature.parameters if name != "self"]
            positional = [name for name in names if not name.endswith("=")]
            assert own[: len(positional)] == positional, line
            signature.bind_partial(**{name.rstrip("="): None for name in names})


def test_a_fixed_summary_takes_statsmodels_keywords():
    fit = dl.ols(f"y ~ {GCA}", DATA).fit()
    assert str(fit.summary(float_format="%.2f", slim=True)) == str(fit.summary())


def distance(a, b):
    return np.abs(a - b) ** 0.5


@pytest.mark.parametrize("name", ["inbreeding", "heterosis", "sca", "fa", "module.inbreeding"])
def test_the_callers_function_wins(name, tmp_path):
    names = {name: distance, "module": types.SimpleNamespace(inbreeding=distance), "distance": distance}
    own, plain = (dl.ols(f"y ~ {each}(f, m) + {GCA}", DATA, eval_env=names).fit() for each in (name, "distance"))
    close(own.params, plain.params)
    if "." not in name:
        own.save(tmp_path / "fit")
        close(dl.load(tmp_path / "fit").params, plain.params)


@pytest.mark.parametrize("name", ["us", "diag", "fa"])
def test_the_callers_function_wins_over_a_structure(name):
    names = {name: lambda values: np.where(values > 5, "high", "low")}
    own = dl.mixed("y ~ 1", DATA, f"{GCA} + {name}(f + m)", eval_env=names).fit()
    close(own.llf, dl.mixed("y ~ 1", DATA.assign(kind=DATA["f"] + DATA["m"] > 5), f"{GCA} + kind").fit().llf)


def test_functions_that_only_share_a_terms_name_leave_it_alone():
    names = {"gca": plt.gca, "sca": plt.sca, "diag": np.diag, "maternal": lambda: None}
    terms = f"diag(rep):{GCA} + sca(f, m) + maternal(f)"
    close(*(dl.mixed("y ~ 1", DATA, terms, eval_env=each).fit().llf for each in (names, {})))


def test_a_function_that_fails_gives_way_with_a_warning():
    with pytest.warns(dl.AssumptionWarning, match="your function of that name failed"):
        model = dl.ols(f"y ~ {GCA} + heterosis(f, m)", DATA, eval_env={"heterosis": lambda fit, kind: fit.table})
    close(model.fit().params, dl.ols(f"y ~ {GCA} + heterosis(f, m)", DATA).fit().params)


def test_a_robust_fit_opens_with_the_tests_that_it_had():
    first, second = (dl.load(FOLDER / f"format_{version}" / "ols.pickle") for version in (1, 2))
    assert first.use_t and not second.use_t
    assert (first.get_effects("gca")["df"] == first.df_resid).all()
