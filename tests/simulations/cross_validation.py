"""How well untested crosses are predicted in two field trials: ``python -m tests.simulations.cross_validation``.

Pairs of parents are split into 10 folds. Each fold's crosses are removed, both ways round and in every environment,
and predicted from the rest. The observed value of a pair is its mean, adjusted for environments.
"""

import numpy as np
import pandas as pd
from scipy import stats

import diallel as dl
from tests.simulations.report import print_table
from tests.support import shared

TRIALS = {"coelho.txt": ("GY", "Group1", "Group2", "Trials"), "teosinte.csv": ("PlantHt", "Mother", "Father", "Year")}


def validate(name, folds=10, seed=0):
    columns = dict(zip(TRIALS[name], ["y", "f", "m", "env"], strict=True))
    data = dl.read(shared(f"data/field/{name}"))[list(columns)].rename(columns=columns).dropna().query("f != m")
    data["pair"] = data.groupby([data[["f", "m"]].min(axis=1), data[["f", "m"]].max(axis=1)]).ngroup()
    fold = np.random.default_rng(seed).permutation(data["pair"].max() + 1)[data["pair"]] % folds
    parts = []
    for k in range(folds):
        fit = dl.mixed("y ~ C(env)", data[fold != k], random="gca(f, m) + sca(f, m) + env:gca(f, m)").fit()
        crosses, held = fit.predict_crosses(), data[fold == k]
        crosses = pd.concat([crosses, crosses.swaplevel()])
        shifts = fit.get_effects("env")["estimate"]
        each = held.assign(y=held["y"] - shifts[held["env"]].to_numpy()).groupby("pair")
        pairs = each.agg(f=("f", "first"), m=("m", "first"), observed=("y", "mean"), plots=("y", "size"))
        found = crosses.reindex(list(zip(pairs["f"], pairs["m"], strict=True)))
        interaction, error = fit.variance_components()["estimate"][2:]
        noise = error / pairs["plots"] + 2 * interaction / each["env"].nunique()
        parts.append(
            pairs.assign(
                predicted=found["estimate"].to_numpy(),
                spread=np.sqrt(found["std_err"].to_numpy() ** 2 + noise),
                mean=fit.get_effects("Intercept")["estimate"].item(),
            )
        )
    table = pd.concat(parts).dropna()
    miss = table["observed"] - table["predicted"]
    return {
        "crosses predicted": len(table),
        "correlation with observed means": round(table["observed"].corr(table["predicted"]), 2),
        "slope of observed on predicted": round(stats.linregress(table["predicted"], table["observed"]).slope, 2),
        "root mean square error": round(np.sqrt((miss**2).mean()), 1),
        "the same, predicting the general mean": round(np.sqrt(((table["observed"] - table["mean"]) ** 2).mean()), 1),
        "% within the 95% interval, widened for their own error": round(
            100 * (miss.abs() < 1.96 * table["spread"]).mean(), 1
        ),
    }


if __name__ == "__main__":
    print_table(
        pd.DataFrame({f"{name}, {columns[0]}": validate(name) for name, columns in TRIALS.items()}, dtype=object)
    )
