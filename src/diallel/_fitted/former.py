"""Pickled tables of format 2 name this module."""

from diallel._fitted.line_tester_labels import LineTesterIndex

__all__ = ["LineTesterIndex"]
