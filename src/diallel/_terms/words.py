"""What the names of columns suggest. They decide only what the data and the model leave open."""

from __future__ import annotations

import re

BLOCK_WORDS, ENVIRONMENT_WORDS = "rep|block|blk", "env|site|loc|year|trial|season"
_OTHER_LAYOUT_WORDS = "set(?![a-z])|plot|row|col(?:umn)?(?![a-z])|range|tray|tank|cage|pen(?![a-z])|batch|field|date"
_SUFFIX = r"s?[\W_]?(?:id|no|nr|name|code|parent|line)?"
_MOTHER, _FATHER = "f|fem|female|dam|mother|mum|mom", "m|male|sire|father|dad|pollen"


def _is(words: str, name: object) -> bool:
    return bool(re.fullmatch(f"(?:{words}){_SUFFIX}", str(name), re.IGNORECASE))


def starts_with(words: str, name: object) -> bool:
    return bool(re.match(words, str(name), re.IGNORECASE))


def is_layout(name: object) -> bool:
    """Whether some word of it names a place or a time."""
    words = f"{BLOCK_WORDS}|{ENVIRONMENT_WORDS}|{_OTHER_LAYOUT_WORDS}"
    return bool(re.search(f"(?<![a-z])(?:{words})|block|plot", str(name), re.IGNORECASE))


def is_mother(name: object) -> bool:
    return _is(_MOTHER, name)


def is_father(name: object) -> bool:
    return _is(_FATHER, name)


def parent_side(name: object) -> int | None:
    """0 for a name that the female's column often has, 1 for the male's."""
    for side, words in enumerate(
        (rf"{_MOTHER}|line|p(?:ar|arent)?[\W_]?1", rf"{_FATHER}|tester|p(?:ar|arent)?[\W_]?2")
    ):
        if _is(words, name):
            return side
    return None


def is_family(name: object) -> bool:
    return _is("cross|family|fam|hybrid|litter", name)


_FILLERS = "id|no|nr|num|number|name|code|of|per"
_KINDS = {
    "environment": "env|envt|environment|site|loc|locn|location|locality|station|year|yr|trial|season",
    "replicate": "rep|repl|repli|replicate|replication|repetition",
    "block": "block|blk|bloc|iblock|subblock|incomplete|sub",
    "plot": "plot|subplot|row|col|column|range|obs|observation|unit|record|order|serial|index|unnamed|field",
    "entry": "entry|geno|genotype|check|variety|cultivar|hybrid|cross|family|pedigree|treatment|trt|accession",
    "other": "set|group|tray|tank|cage|pen|batch|date|plant|tree|sample|stand|count|n|x|y|axis|coord|pass|harvested",
}


def words_of(name: object) -> list[str]:
    """The words of PlotNo, plot_no or 'Plot no. 2', in lower case."""
    return [word.casefold() for word in re.findall(r"[A-Z]+(?![a-z])|[^\W\d_][^\W\d_A-Z]*", str(name))]


def _made_of(words: str, name: object) -> bool:
    return all(re.fullmatch(f"(?:{words}|{_FILLERS})s?", word) for word in words_of(name))


def mentions(kind: str, name: object) -> bool:
    """Whether some word of the name is of this kind."""
    return any(re.fullmatch(f"(?:{_KINDS[kind]})s?", word) for word in words_of(name))


def names_a(kind: str, name: object) -> bool:
    """Whether the name says this and no more: 'Plot no' names a plot, and 'plot yield' does not."""
    return mentions(kind, name) and _made_of(_KINDS[kind], name)


def is_bookkeeping(name: object) -> bool:
    """Whether it names a number or a count of the layout. Alone, y is a trait."""
    return words_of(name) not in ([], ["y"]) and _made_of("|".join(_KINDS.values()), name)
