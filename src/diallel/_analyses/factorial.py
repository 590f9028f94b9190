"""Line × tester, or North Carolina II, designs."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, TypedDict, overload

import numpy as np

from diallel._analyses.trial import Fixed, Mixed, Traits, Trial
from diallel._errors import DataWarning, warn
from diallel._fitted.analysis import Analysis, Row
from diallel._formula.text import quote
from diallel._saving.records import entry_point
from diallel._typing import Data

if TYPE_CHECKING:
    from typing_extensions import Unpack


class _Options(TypedDict, total=False):
    block: str | None
    env: str | None


# fmt: off
@overload
def line_tester(data: Data, trait: Traits, line: str, tester: str, *, model: Literal["fixed"] = ...,
    env_model: Literal["fixed"] = ..., **options: Unpack[_Options]) -> Fixed: ...
@overload
def line_tester(data: Data, trait: Traits, line: str, tester: str, *, model: Literal["random"],
    env_model: str = ..., **options: Unpack[_Options]) -> Mixed: ...
@overload
def line_tester(data: Data, trait: Traits, line: str, tester: str, *, model: str = ...,
    env_model: Literal["random"], **options: Unpack[_Options]) -> Mixed: ...
@overload
def line_tester(data: Data, trait: Traits, line: str, tester: str, *, model: str = ...,
    env_model: str = ..., **options: Unpack[_Options]) -> Fixed | Mixed: ...
# fmt: on
@entry_point
def line_tester(
    data: Data,
    trait: Traits,
    line: str,
    tester: str,
    *,
    block: str | None = None,
    env: str | None = None,
    model: str = "fixed",
    env_model: str = "fixed",
) -> Fixed | Mixed:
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
    analysis = Analysis(
        title=f"Line × tester analysis, {model} model",
        rows=[Row(label, [term], share=True) for label, term in names.items()],
        aliases=aliases | {"gca": aliases["lines"] + aliases["testers"]},
    )
    return trial.combining_ability_model(analysis, [lines, testers, f"{lines}:{testers}"], model, env_model)
