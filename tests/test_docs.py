"""The README's and the manual's examples run, and the README shows what its command prints."""

import re
import shlex

import matplotlib.pyplot as plt
import pytest

from diallel.__main__ import main
from tests.support import ROOT


def blocks(path, language):
    return re.findall(rf"^```{language}\n(.*?)^```", path.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


PAGES = [path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))] if blocks(path, "python")]


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_examples_run_without_warnings(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for block in blocks(path, "python"):
        exec(compile(block, path.name, "exec"), namespace)
    plt.close("all")
    assert "dl" in namespace


@pytest.mark.parametrize(("command", "output"), [(0, 0), (2, 1)], ids=["report", "formula"])
def test_the_readmes_output(command, output, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # Rendering is most of a report's time. The plots are still made, and tests/paper renders some.
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *args, **kwargs: None)
    words = blocks(ROOT / "README.md", "sh")[command].replace("\\\n", " ").split("bin/diallel")[1]
    assert main(shlex.split(words)) == 0
    printed = capsys.readouterr().out.splitlines()
    for line in blocks(ROOT / "README.md", "text")[output].splitlines():
        assert line == "..." or line in printed
