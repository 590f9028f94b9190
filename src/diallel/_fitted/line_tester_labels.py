"""Rows of a line × tester table also answer to the terms that they stand for, which programs may use as labels."""

from __future__ import annotations

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

_TERMS = {
    r"maternal\(.*\):paternal\(.*\)$": "lines x testers",
    r"maternal\(.*\)$": "lines",
    r"paternal\(.*\)$": "testers",
}


def _label(key: Any) -> Any:
    for pattern, label in _TERMS.items() if isinstance(key, str) else ():
        if re.search(pattern, key):
            return re.sub(pattern, label, key)
    return key


class LineTesterIndex(pd.Index):
    def _own(self, key: Any) -> Any:
        return key if not isinstance(key, str) or key in self.tolist() else _label(key)

    def __contains__(self, key: Hashable) -> bool:
        return super().__contains__(self._own(key))

    def get_loc(self, key: Hashable) -> Any:
        return super().get_loc(self._own(key))

    def get_indexer(self, target: Any, *args: Any, **kwargs: Any) -> Any:
        if np.ndim(target) == 1 and not isinstance(target, pd.MultiIndex):
            target = pd.Index([self._own(key) for key in target], dtype=object)
        return pd.Index(self.tolist(), dtype=object).get_indexer(target, *args, **kwargs)


def answering(index: pd.Index) -> pd.Index:
    labels = pd.Index(index.tolist(), dtype=object, name=index.name)
    labels.__class__ = LineTesterIndex  # pandas' constructor chooses the class by the values alone
    return labels


def with_former_labels(table: pd.DataFrame) -> pd.DataFrame:
    return table.set_axis(answering(table.index))
