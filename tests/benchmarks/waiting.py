"""What a user waits for after the fit, in fits."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import diallel as dl
from tests.benchmarks.work import costs, fit, in_fresh_process, timed, workload
from tests.support import ZHU_WEIR, close, quietly

FILE_TO_SUMMARY = """
import diallel as dl
from tests.benchmarks.work import FORMULA, RANDOM, peak_memory, timed
model = lambda data: dl.mixed(FORMULA, data, random=RANDOM["pine"]).fit(progress=False)
seconds = timed(lambda: len(str(model(dl.read({path!r})).summary())), 1)[0]
memory, data = peak_memory(), dl.read({path!r})
print(seconds, memory, timed(lambda: len(model(data).variance_components()), 2)[0])
"""


def _after_a_fit(name, work, repeats):
    fits = [fit(name) for _ in range(repeats)]
    return timed(lambda: work(fits.pop()), repeats)[0]


def _tables():
    for name in ("maize", "pine", "partial"):
        workload(name)
        base = timed(lambda name=name: fit(name))[0]
        both = timed(lambda name=name: str(fit(name).summary()), 3)[0]
        yield costs(f"fit and summary(), {name}, against the fit", both, base, 2.5)
        for method, target in (("predict_crosses", 2), ("profile_intervals", 25)):
            seconds = _after_a_fit(name, lambda results, method=method: getattr(results, method)(), 2)
            yield costs(f"{method}(), {name}, against the fit", seconds, base, target)


def _many_traits():
    mice = dl.datasets.load("mice")
    traits = pd.DataFrame(np.random.default_rng(0).normal(size=(len(mice), 3000))).add_prefix("t")
    data, fits = mice.join(traits), []
    base = timed(lambda: fits.append(dl.mixed(f"{' + '.join(traits)} ~ 1", data, ZHU_WEIR).fit("minque")))[0]
    with quietly():
        one = fits[0]["t77"].genetic_parameters(1)
        seconds, every = timed(lambda: fits.pop().genetic_parameters(1), 4)
    close(every.loc["t77"], one[["estimate", "std_err"]], rtol=1e-5)
    yield costs("genetic_parameters(), 3,000 traits, against their MINQUE fit", seconds, base, 1)


def _file_to_summary():
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / "pine.csv")
        workload("pine", 10.0)[0].to_csv(path, index=False)
        seconds, memory, base = map(float, in_fresh_process(FILE_TO_SUMMARY.format(path=path)).split())
    yield costs("file to summary(), pine at scale 10, against the fit", seconds, base, 2.5)
    yield "its peak memory", np.nan, np.nan, f"{memory:.2f} GB", "under 2 GB", memory < 2


def waiting():
    yield from _tables()
    yield from _many_traits()
    yield from _file_to_summary()
