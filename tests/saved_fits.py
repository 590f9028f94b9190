"""One fit of each kind. `python -m tests.saved_fits` saves them for a new format version; saved files never change."""

import numpy as np
import pandas as pd

import diallel as dl
from diallel._format import FORMAT_VERSION
from tests.support import GCA, ROOT, SCA, factorial, messy, trial

FOLDER = ROOT / "tests" / "saved"


def fits():
    data, names = messy(parents=5, envs=2, reps=2, lost_crosses=0.0), [f"P{k + 1}" for k in range(6)]
    kinship, shift = pd.DataFrame(np.eye(6) + 0.25, names, names), 5.0
    typed = data.assign(
        f=data["f"].astype("category"), rep=data["rep"].astype("Int64"), sown=pd.Timestamp("2020-05-01")
    )
    sunflower, barley = dl.datasets.load("sunflower_constructed"), dl.datasets.load("barley")
    sown = pd.concat([trial(7, 2, seed=k) for k in (0, 1)]).query("f == m or (f < 'P5' and m >= 'P5')")
    sown.loc[(sown["f"] == "P1") & (sown["m"] == "P1"), ["f", "m", "entry"]] = None, None, "K"
    small = trial(4, 2, seed=2, lost_crosses=0.1)
    sites = trial(5, 3, reps=1, envs=3, seed=1).assign(row=lambda d: d.index // 6, col=lambda d: d.index % 6)
    return {
        "ols": dl.ols(
            f"np.log(y + shift) ~ C(rep) + center(z) + {GCA}", typed, weights="w", eval_env={"shift": shift}
        ).fit(cov_type="HC1"),
        "reml": dl.mixed("y ~ C(env)", data, random=[GCA, SCA], relationship=kinship, residual_by="env").fit(),
        "traits": dl.mixed("y + z ~ 1", data, random=[GCA, "sexlinked(f, m, sex)"]).fit(
            method="minque", priors={"gca": 2}
        ),
        "one_trait": dl.mixed("y + z ~ 1", data, random=GCA).fit(method="ml")["z"],
        "griffing": dl.griffing(data, "y", "f", "m", env="env", block="rep", model="random", method=4).fit(),
        "hayman": dl.hayman(trial(4, reps=1), "y", "f", "m").fit(mse=1.5, df_error=30),
        "gardner_eberhart": dl.gardner_eberhart(trial(4, 2), "y", "f", "m", analysis=3).fit(),
        "line_tester": dl.line_tester(factorial(), "y", "f", "m", block="rep").fit(),
        "entries": dl.line_tester(
            sown, "y", "f", "m", block=["rep"], checks="entry", parents=True, subsamples=True, model="random"
        ).fit("reml"),
        "open": dl.mixed("y ~ 1", data.assign(m=data["m"].mask(data["w"] < 0.8)), GCA, one_parent="open").fit(),
        "related_sca": dl.mixed("y ~ 1", small, [GCA, SCA], relationship={"gca": kinship, "sca": kinship}).fit(),
        "glmm": dl.glmm("count ~ C(rep)", small.assign(count=(small["y"] ** 2 / 10).round()), GCA, "poisson").fit(),
        "sites": dl.mixed("y ~ env", sites, [f"fa(env, 1):{GCA}", SCA]).fit(),
        "linked": dl.mixed("y ~ env", sites, f"us({GCA} + maternal(f))").fit(),
        "field": dl.mixed("y ~ env", sites, GCA, residual="ar1(row):ar1(col)").fit(),
        "multivariate": dl.mixed("y + z ~ 1", data, GCA, multivariate=True).fit(),
        "at": dl.mixed(
            "y ~ env + at(env, 'E1'):w", sites, [GCA, "at(env, ['E2']):row"], roles={"w": "covariate"}
        ).fit(),
        "known_error": dl.mixed("y ~ env", sites, [GCA, f"env:{SCA}"], weights="w").fit(mse=1),
        "interblock": dl.interblock("yield ~ gca(female, male) + sca(female, male)", sunflower, "block").fit(),
        "split_plot": dl.split_plot(barley, "yield", "female", "male", rep="rep", whole_plot="wholeplot").fit(),
    }


def numbers(fit):
    """Predictions for the fit's own rows as new data, its components and its gca."""
    first = fit[fit.traits[0]] if isinstance(fit, dl.MultiTraitResults) else fit
    data = first.model.data.frame
    tables = (
        fit.predict(data[:8]),
        fit.variance_components()["estimate"],
        fit.get_effects("gca")[["estimate", "std_err"]],
    )
    return np.concatenate([np.ravel(table) for table in tables]).tolist()


if __name__ == "__main__":
    folder = FOLDER / f"format_{FORMAT_VERSION}"
    folder.mkdir()
    for name, fit in fits().items():
        fit.save(folder / f"{name}.pickle")
        np.savetxt(folder / f"{name}.txt", numbers(fit))
