"""dl.read beside pandas.read_csv, on a long file and a wide one."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import diallel as dl
from tests.benchmarks.work import in_fresh_process, timed

# Linux's high-water mark of this process alone; getrusage() would start from that of its parent.
GROWTH = """
import re, diallel, pandas
peak = lambda: int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
before = peak()
{}({!r})
print((peak() - before) / 1024)
"""


def table(rows, traits):
    rng = np.random.default_rng(0)
    parents = np.array([f"P{k}" for k in range(1000)])
    labels = {"plot": np.arange(rows) + 1, "site": rng.choice(["north", "south", "east"], rows)}
    labels |= {"rep": rng.integers(1, 5, rows), "female": rng.choice(parents, rows), "male": rng.choice(parents, rows)}
    values = rng.normal(50, 10, (rows, traits)).round(3)
    values[rng.random(values.shape) < 0.02] = np.nan
    return pd.DataFrame(labels).join(pd.DataFrame(values).add_prefix("y"))


def reading():
    with tempfile.TemporaryDirectory() as folder:
        for rows, columns, target in [(500_000, 12, 5), (500, 20_000, 2)]:
            path, work = str(Path(folder) / f"{rows}.csv"), f"dl.read, {rows:,} × {columns:,}, against pandas.read_csv"
            table(rows, columns - 5).to_csv(path, index=False)
            seconds, ours = timed(lambda path=path: dl.read(path), 3)
            base, theirs = timed(lambda path=path: pd.read_csv(path), 3)
            assert ours.equals(theirs)
            ratio = seconds / base
            yield work, seconds, base, f"{ratio:.2f} times the time", f"at most {target}", ratio <= target
            if rows > columns and Path("/proc/self/status").exists():
                used, needed = (
                    float(in_fresh_process(GROWTH.format(f, path))) for f in ("diallel.read", "pandas.read_csv")
                )
                result = f"{used / needed:.2f} times the memory ({used:.0f} and {needed:.0f} MB)"
                yield "its peak memory", np.nan, np.nan, result, "at most 2", used <= 2 * needed
