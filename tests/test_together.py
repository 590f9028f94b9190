"""Every two features work together: tables agree with the model's own rows, and survive saving and resampling."""

import itertools
import pickle
from dataclasses import dataclass, field

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import diallel as dl
from tests.support import GCA, SCA, close, quietly, trial


@dataclass
class Case:
    data: pd.DataFrame
    traits: str = "y"
    fixed: list = field(default_factory=lambda: ["env", "env:C(rep)"])
    random: list = field(default_factory=lambda: [GCA, SCA, f"env:{GCA}"])
    options: dict = field(default_factory=dict)
    method: str = "reml"

    def fit(self):
        formula = f"{self.traits} ~ {' + '.join(self.fixed)}"
        return dl.mixed(formula, self.data, self.random, **self.options).fit(self.method)


def weights(case):
    case.options["weights"] = "w"


def gaps(case):
    lost = (case.data["f"] + case.data["m"]).isin(["P1P2", "P2P1", "P3P5", "P4P4"]) | (case.data["w"] < 0.65)
    case.data = case.data[~lost]


def traits(case):
    case.traits, case.data = "y + z", case.data.assign(z=case.data["z"].where(case.data["w"] < 1.8))


def relatives(case):
    names = [f"P{k + 1}" for k in range(6)]
    case.options["relationship"] = pd.DataFrame(1.5 * np.eye(6) + 0.4, names, names)


def slopes(case):
    case.fixed.append("t")
    case.random.append(f"I(t):{GCA}")


def sexes(case):
    case.fixed.append("sex")
    case.random.append("sexlinked(f, m, sex)")


def selfs(case):
    case.fixed.append("heterosis(f, m)")
    case.random += ["inbreeding(f, m)", "f"]


def residual_groups(case):
    case.options["residual_by"] = "env"


def minque(case):
    case.method = "minque"


def structure(case):
    case.random = [f"us(env):{GCA}", *(term for term in case.random if term not in (GCA, f"env:{GCA}"))]
    if "relationship" in case.options:
        case.options["relationship"] = {"env:gca": case.options["relationship"]}


def field_trend(case):
    """The sites lie side by side in one field."""
    place = np.random.default_rng(0).permutation(50)[case.data.index % 50]
    case.data = case.data.assign(row=place // 5, col=place % 5 + 5 * (case.data["env"] == "E2"))
    case.options["residual"] = "ar1(row):ar1(col)"


def multivariate(case):
    traits(case)
    case.options["multivariate"] = True


def checks(case):
    data = case.data
    is_cross = ~(data["f"] + data["m"]).isin(["P1P3", "P2P5"])
    entry = ("check " + data["f"]).mask(is_cross)
    case.data = data.assign(entry=entry, f=data["f"].where(is_cross), m=data["m"].where(is_cross))
    case.options["checks"] = "entry"


def open_pollinated(case):
    data = case.data
    case.data = data.assign(m=data["m"].mask((data["f"] + data["m"]).isin(["P4P1", "P5P3", "P2P4"])))
    case.options["one_parent"] = "open"


FEATURES = [
    *(weights, gaps, traits, relatives, slopes, sexes, selfs, residual_groups, minque),
    *(structure, field_trend, multivariate, checks, open_pollinated),
]
REFUSED = {
    (residual_groups, minque): "residual_by",
    (minque, structure): r"MINQUE.*us\(env\)",
    (minque, field_trend): "MINQUE.*ar1",
    (minque, multivariate): "MINQUE.*multivariate",
    (structure, multivariate): r"multivariate.*us\(env\)",
    (field_trend, multivariate): "multivariate.*ar1",
}


@pytest.mark.parametrize(
    "features", list(itertools.combinations(FEATURES, 2)), ids=lambda each: f"{each[0].__name__}-{each[1].__name__}"
)
def test_two_features(features):
    case = Case(trial(5, 1, envs=2).assign(t=lambda d: np.cos(d.index) + 2))
    for feature in features:
        feature(case)
    if features in REFUSED:
        with pytest.raises(dl.DiallelError, match=REFUSED[features]):
            case.fit()
        return
    with quietly():
        whole = case.fit()
        fit = whole["y"] if "z" in case.traits else whole
        chosen = {"env": "E2", "sex": "F", "t": 2.5}
        at = {column: value for column, value in chosen.items() if column in case.fixed}
        table = fit.predict_crosses(at=at, selfs=True)
        rows = table.index.to_frame(index=False).set_axis(["f", "m"], axis=1).assign(**chosen)
        close(table["estimate"], (fit.predict(rows.assign(rep=1)) + fit.predict(rows.assign(rep=2))) / 2)
        assert (table["ci_upper"] - table["estimate"] >= 1.959 * table["std_err"]).all()
        close(fit.ratios()["estimate"].sum(), 1)
        reopened = pickle.loads(pickle.dumps(whole))
        close(reopened.rank_parents(at=at), whole.rank_parents(at=at), atol=1e-6)
        close(reopened.genetic_parameters(1), whole.genetic_parameters(1), atol=1e-6)
        close(fit.bootstrap(2, seed=0).ratios()["estimate"], fit.ratios()["estimate"])
        assert len(dl.plot.gca(fit).get_yticks()) == len(fit.rank_parents())
        plt.close("all")
