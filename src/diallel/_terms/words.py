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
