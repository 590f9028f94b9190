"""The timed pieces of work. The workloads and the lme4 script are read in place from ../shared/bench."""

import functools
import json
import runpy
import subprocess
import sys
import tempfile
import time

import numpy as np

import diallel as dl
from tests.support import ROOT, SHARED

FORMULA = "y ~ C(env)"


def timed(work, repeats=5):
    """The best of several times, and the work's result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


@functools.cache
def workload(name, scale=1.0):
    definitions = runpy.run_path(str(SHARED / "bench" / "workloads.py"))
    return definitions["trial"](name, scale), definitions["RANDOM"][name]


def fit(name, method="reml", scale=1.0):
    """From DataFrame and formula to variance_components()."""
    data, random = workload(name, scale)
    results = dl.mixed(FORMULA, data, random=random).fit(method=method, progress=False)
    results.variance_components()
    return results


def lme4(name):
    data, random = workload(name)
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        data.to_csv(file.name, index=False)
        command = ["Rscript", str(SHARED / "bench" / "lme4_fit.R"), file.name, "y ~ env", *random]
        return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def in_fresh_process(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, check=True, text=True, cwd=ROOT).stdout


def at_scale(name, scale, repeats):
    """Seconds, and the process's peak memory in GB."""
    code = (
        "import resource\nfrom tests.benchmarks.work import fit, timed, workload\n"
        f"workload({name!r}, {scale})\n"
        f"seconds, converged = timed(lambda: fit({name!r}, 'reml', {scale}).converged, {repeats})\n"
        "assert converged\nprint(seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9)"
    )
    return np.array(in_fresh_process(code).split(), dtype=float)
