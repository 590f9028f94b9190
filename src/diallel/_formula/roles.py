"""What each column of a model means. It is decided once, in `role_evidence`, and every table reads it from here."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Literal, cast, get_args

import pandas as pd

from diallel._errors import AssumptionWarning, DiallelError, choose, listing, setting, warn

Role = Literal["dam", "sire", "genetic", "environment", "block", "plot", "covariate"]
RoleSource = Literal["stated", "formula", "data", "name", "assumed"]

PARENTS: tuple[Role, Role] = ("dam", "sire")
GENETIC: tuple[Role, ...] = (*PARENTS, "genetic")

_DESCRIPTIONS: dict[Role, str] = {
    "dam": "the dams",
    "sire": "the sires",
    "genetic": "a property of the cross, such as its genetic group",
    "environment": "an environment, such as a site or a year",
    "block": "a block",
    "plot": "a plot",
    "covariate": "a covariate of the plots",
}


@dataclass(frozen=True)
class ColumnRole:
    """A role and where it came from. One that is assumed has the `alternatives` that the data allow, and a `reason`."""

    role: Role
    source: RoleSource
    alternatives: tuple[Role, ...] = ()
    reason: str = ""

    @property
    def is_assumed(self) -> bool:
        return self.source == "assumed"


def stated_roles(given: Mapping[str, str] | None) -> dict[str, ColumnRole]:
    """From the user's ``roles=``, which may also be the table that ``roles()`` gave."""
    if given is None:
        return {}
    if isinstance(given, pd.DataFrame) and "role" in given:
        given = given["role"]
    if not isinstance(given, Mapping | pd.Series):
        raise DiallelError("roles= takes a role for each column, as in roles={'ambiente': 'environment'}.")
    for column, role in given.items():
        choose(f"roles[{column!r}]", role, get_args(Role))
    return {str(column): ColumnRole(cast(Role, role), "stated") for column, role in given.items()}


@dataclass(frozen=True)
class Roles:
    """The role of each column that a model reads."""

    columns: Mapping[str, ColumnRole]

    def of(self, columns: Iterable[str]) -> Role:
        """The role of a factor that reads these columns. It is genetic only if they all are."""
        roles = {self.columns[column].role for column in columns}
        finest_first: tuple[Role, ...] = ("plot", "covariate", "block", "environment")
        return next((role for role in finest_first if role in roles), "genetic")

    @property
    def assumed(self) -> dict[str, ColumnRole]:
        return {column: each for column, each in self.columns.items() if each.is_assumed}

    def alternatives(self, *allowed: Role) -> Iterator[tuple[str, Roles]]:
        """For each assumed column, the roles as they would be if it had another of the `allowed` ones."""
        for column, each in self.assumed.items():
            for role in each.alternatives:
                if role in allowed and each.role in allowed:
                    yield column, Roles({**self.columns, column: replace(each, role=role)})

    def rely_on(self, columns: Iterable[str]) -> None:
        """Note that the table being made depends on these columns' roles. The assumed ones are warned of."""
        with one_role_warning() as relied_on:
            relied_on.update({column: self.columns[column] for column in columns if self.columns[column].is_assumed})

    def table(self) -> pd.DataFrame:
        rows = [(each.role, each.source) for each in self.columns.values()]
        return pd.DataFrame(rows, pd.Index(list(self.columns), name="column"), ["role", "source"])


def describe_assumptions(assumed: Mapping[str, ColumnRole]) -> str:
    """What was assumed of each column, and how to state it."""
    sentences = []
    for column, each in assumed.items():
        reason = f" ({each.reason})" if each.reason else ""
        others = " or ".join(map(repr, each.alternatives))
        sentences.append(f"{column!r} is taken as {_DESCRIPTIONS[each.role]}{reason}, but its role could be {others}.")
    roles = {column: each.role for column, each in assumed.items()}
    return (
        f"These results depend on what {listing(assumed, 20)} {'means' if len(assumed) == 1 else 'mean'}. "
        f"{' '.join(sentences)} Confirm or correct that when you build the model: roles={roles!r}."
    )


_relied_on: ContextVar[dict[str, ColumnRole] | None] = ContextVar("relied_on", default=None)


@contextlib.contextmanager
def one_role_warning() -> Iterator[dict[str, ColumnRole]]:
    """Around the making of a table: gather the assumed roles that it depends on, and warn of them all at its end."""
    outer = _relied_on.get()
    if outer is not None:
        yield outer
        return
    gathered: dict[str, ColumnRole] = {}
    with setting(_relied_on, gathered):
        yield gathered
    if gathered:
        warn(describe_assumptions(gathered), AssumptionWarning)
