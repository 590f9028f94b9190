"""Griffing's (1956) analysis of combining ability."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, TypedDict, overload

from diallel._analyses.trial import Fixed, Mixed, Traits, Trial
from diallel._errors import DiallelError, choose, listing
from diallel._fitted.analysis import Analysis
from diallel._saving.records import entry_point
from diallel._typing import Data

if TYPE_CHECKING:
    from typing_extensions import Unpack


class _Options(TypedDict, total=False):
    block: str | None
    env: str | None
    method: int | None
    maternal: bool
    self_weight: float | None


# fmt: off
@overload
def griffing(data: Data, trait: Traits, female: str, male: str, *, model: Literal["fixed"] = ...,
    env_model: Literal["fixed"] = ..., **options: Unpack[_Options]) -> Fixed: ...
@overload
def griffing(data: Data, trait: Traits, female: str, male: str, *, model: Literal["random"],
    env_model: str = ..., **options: Unpack[_Options]) -> Mixed: ...
@overload
def griffing(data: Data, trait: Traits, female: str, male: str, *, model: str = ...,
    env_model: Literal["random"], **options: Unpack[_Options]) -> Mixed: ...
@overload
def griffing(data: Data, trait: Traits, female: str, male: str, *, model: str = ...,
    env_model: str = ..., **options: Unpack[_Options]) -> Fixed | Mixed: ...
# fmt: on
@entry_point
def griffing(
    data: Data,
    trait: Traits,
    female: str,
    male: str,
    *,
    block: str | None = None,
    env: str | None = None,
    model: str = "fixed",
    env_model: str = "fixed",
    method: int | None = None,
    maternal: bool = False,
    self_weight: float | None = None,
) -> Fixed | Mixed:
    """Griffing's analysis of a complete, partial or circulant diallel, with any crosses or plots missing.

    Parameters
    ----------
    data : DataFrame
        One row a plot, or a mean; for means, give the error to ``fit(mse=, df_error=)``.
    trait : str or list of str
        The column to analyse, or several.
    female, male : str
        The columns of the parents.
    block, env : str, optional
        The columns of the blocks and of the environments. Blocks are nested in environments.
    model : {"fixed", "random"}
        Whether the parents are the subject (Griffing's model I) or a sample of a population (model II).
    env_model : {"fixed", "random"}
        The same for environments. If they are random, so are their blocks and interactions.
    method : {1, 2, 3, 4}, optional
        By default, that of the data. Methods 3 and 4 drop any selfs; 2 and 4 pool any reciprocals.
        They are also pooled, with a warning, if no environment has a pair both ways round.
    maternal : bool
        Split the reciprocal effects into maternal (``rgca``) and non-maternal (``rsca``).
    self_weight : float, optional
        The weight of a self in the side conditions of sca. The default is Griffing's; lmDiallel's is always 0.5.

    Returns
    -------
    DiallelOLS or DiallelMixedLM
        Its ``formula``, and ``random`` if any term is, show what was written. A mixed model is fitted by
        Henderson's method, which gives Griffing's table, unless ``fit`` is told otherwise.
    """
    options = {
        "model": model,
        "env_model": env_model,
        "method": method,
        "maternal": maternal,
        "self_weight": self_weight,
    }
    trial = Trial("griffing", data, trait, {"female": female, "male": male}, {"block": block, "env": env}, **options)
    found = trial.crosses.method
    apart = method is None and found in (1, 3) and not trial.has_reciprocals_together
    if apart:
        method = found + 1
        trial.caution(
            f"The reciprocals of {listing(trial.crosses.both_ways(), 12)} are pooled, as in method {method}: no pair "
            f"was grown both ways round in one {env}, so reciprocal{' and maternal' * maternal} effects cannot be told "
            "from the interaction of sca with environments."
        )
    method = found if method is None else method
    choose("method", method, (1, 2, 3, 4))
    for methods, what in (((1, 2), "selfs"), ((1, 3), "crosses made both ways round")):
        if method in methods and found not in methods:
            raise DiallelError(f"Method {method} needs {what}, and the data have none: they are of method {found}.")
    if method > 2 >= found:
        trial.drop_selfs()
    crosses, pooled = trial.crosses, method in (2, 4) and found in (1, 3)
    weight = 1 if self_weight is None and pooled and method == 2 else self_weight
    terms = [
        trial.term("gca"),
        *trial.term_if(crosses.sca_df, "sca", "" if weight is None else f", self_weight={float(weight):.15g}").values(),
    ]
    if pooled and not apart:
        trial.notes.append("Reciprocals are pooled as replicates of one cross, so their differences are in the error.")
    if maternal and method in (2, 4) and not apart:
        raise DiallelError(
            f"Maternal effects need reciprocal crosses, which method {method} lacks. Leave maternal= out."
        )
    split = maternal and method in (1, 3) and (model == "random" or trial.splits_reciprocals())
    if split:
        terms += [trial.term("rgca"), *trial.term_if(crosses.reciprocal_df[1], "rsca").values()]
    elif method in (1, 3):
        terms.append(trial.term("recip"))
    aliases = {"maternal": [{"rgca": 1.0}], "nonmaternal": [{"rsca": 1.0}]} if split else {}
    title = f"Griffing's method {method}, {model} model"
    return trial.combining_ability_model(Analysis(title=title, aliases=aliases), terms, model, env_model)
