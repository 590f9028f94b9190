"""Line × tester, or North Carolina II, designs."""

from __future__ import annotations

from typing import Any

import numpy as np

from diallel._analyses.trial import Traits, Trial
from diallel._errors import DataWarning, warn
from diallel._formula.text import quote
from diallel._models.base import Row
from diallel._models.saving import entry_point


@entry_point
def line_tester(
    data: Any,
    trait: Traits,
    line: str,
    tester: str,
    *,
    block: str | None = None,
    env: str | None = None,
    model: str = "fixed",
    env_model: str = "fixed",
) -> Any:
    """The analysis of a factorial in which lines are crossed with testers, with any crosses or plots missing.

    ``anova()`` has the rows ``lines``, ``testers`` and ``lines x testers``, with each one's ``share`` of the
    variation among crosses. ``get_effects`` takes ``"lines"``, ``"testers"``, ``"gca"`` (both) and ``"sca"``.

    Parameters
    ----------
    data, trait, block, env, model, env_model
        As for :func:`griffing`.
    line, tester : str
        The columns of the two groups of parents. Rows of the parents themselves are left out, with a warning.

    Returns
    -------
    DiallelOLS or DiallelMixedLM
    """
    columns = {"block": block, "env": env}
    trial = Trial(
        "line_tester", data, trait, {"line": line, "tester": tester}, columns, model=model, env_model=env_model
    )
    female, male, _ = trial.crosses.cells
    crossed = female != male
    if len(np.intersect1d(female[crossed], male[crossed])):
        trial.notes.append("Some labels stand in both columns. A line and a tester count as different parents.")
    elif not crossed.all():
        trial.drop_selfs()
        warn(f"{trial.notes[-1]} For heterosis over them, use dl.griffing.", DataWarning)
    lines, testers = f"maternal({quote(line)})", f"paternal({quote(tester)})"
    names = {"lines": "maternal", "testers": "paternal", "lines x testers": "maternal:paternal"}
    aliases = {label: [{term: 1.0}] for label, term in names.items()}
    aliases |= {"line": aliases["lines"], "tester": aliases["testers"], "sca": aliases["lines x testers"]}
    return trial.combining_ability_model(
        [lines, testers, f"{lines}:{testers}"],
        model,
        env_model,
        _title=f"Line × tester analysis, {model} model",
        _rows=[Row(label, [term], share=True) for label, term in names.items()],
        _aliases=aliases | {"gca": aliases["lines"] + aliases["testers"]},
    )
