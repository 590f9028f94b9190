"""Labels that fit a plot and can still be told apart."""

from __future__ import annotations

import itertools
import textwrap
from collections import defaultdict
from collections.abc import Iterable
from os.path import commonprefix
from typing import Any

from diallel._terms.labels import text_of

NAME_LENGTH = 20
PHRASE_LENGTH = 2 * NAME_LENGTH + 3


def _ends(text: str, limit: int) -> str:
    if len(text) <= limit:
        return text
    tail = (limit - 1) // 2
    return f"{text[: limit - 1 - tail]}…{text[-tail:]}"


def _around(text: str, place: int, limit: int) -> str:
    """The start of the text, and the part of it around `place`."""
    head = limit // 4
    start = max(place - 3, head)
    rest = text[start:]
    room = limit - head - 1
    if len(rest) > room:
        rest = rest[: room - 1] + "…"
    return text[:head] + ("…" if start > head else "") + rest


def shortened(labels: Iterable[Any], limit: int = NAME_LENGTH) -> list[str]:
    """Each label in at most `limit` characters, with different labels kept different.

    A long label keeps its two ends. Those with the same ends show where they first differ, or else get a number.
    """
    texts = list(map(text_of, labels))
    short = {text: text for text in texts if len(text) <= limit}
    taken = set(short)
    alike = defaultdict(list)
    for text in sorted(set(texts) - taken):
        alike[_ends(text, limit)].append(text)
    for ends, group in alike.items():
        shared = len(commonprefix(group))
        for text in group:
            wanted = ends if len(group) == 1 else _around(text, shared, limit)
            numbered = (f"{wanted[: limit - len(str(k)) - 3]}… #{k}" for k in itertools.count(2))
            short[text] = next(each for each in itertools.chain([wanted], numbered) if each not in taken)
            taken.add(short[text])
    return [short[text] for text in texts]


def short_names(labels: Iterable[Any], among: Iterable[Any]) -> list[str]:
    """Some labels, shortened as they are `among` all of their kind, so that a parent reads the same in every plot."""
    every = list(among)
    return shortened([*every, *labels])[len(every) :]


def short(label: Any, limit: int = NAME_LENGTH) -> str:
    return shortened([label], limit)[0]


def wrapped(text: Any, width: int) -> str:
    """With each line broken to this width, and its middle left out if it would fill more than two."""
    return "\n".join(textwrap.fill(short(line, 2 * width - 10), width) for line in str(text).split("\n"))
