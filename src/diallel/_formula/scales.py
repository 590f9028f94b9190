"""The way back from a transformed trait, such as np.log(y + 1), to the scale on which it was measured."""

from __future__ import annotations

import ast
from collections.abc import Callable
from typing import Any

import numpy as np

from diallel._formula.evaluation import Evaluator
from diallel._typing import Array

Transform = Callable[[Array], Array]

_INVERSES: dict[Any, Transform] = {
    np.log: np.exp,
    np.log2: np.exp2,
    np.log10: lambda values: 10.0**values,
    np.log1p: np.expm1,
    np.sqrt: lambda values: np.where(values >= 0, values, np.nan) ** 2,
    np.cbrt: lambda values: values**3,
    np.arcsin: np.sin,
}


def _holds_columns(node: ast.expr, evaluator: Evaluator) -> bool:
    return bool(evaluator.parser.columns_in(ast.unparse(node)))


def _number(node: ast.expr, evaluator: Evaluator) -> float | None:
    """The value of a part of the formula that reads no column, if it is one number."""
    value = evaluator.evaluate(f"1.0 * ({ast.unparse(node)})", evaluator.reader.data)
    return float(value) if np.ndim(value) == 0 else None


def _undo_arithmetic(operator: ast.operator, number: float | None, is_first: bool) -> Transform | None:
    """The inverse of an operation on the trait and a number, if it rises with the trait."""
    if number is None:
        return None
    if isinstance(operator, ast.Add):
        return lambda values: values - number
    if isinstance(operator, ast.Sub) and is_first:
        return lambda values: values + number
    if isinstance(operator, ast.Mult) and number > 0:
        return lambda values: values / number
    if isinstance(operator, ast.Div) and is_first and number > 0:
        return lambda values: values * number
    if isinstance(operator, ast.Pow) and is_first and number > 0:
        return lambda values: np.where(values >= 0, values, np.nan) ** (1 / number)
    return None


def _steps(node: ast.expr, evaluator: Evaluator) -> list[Transform] | None:
    """The inverses of the expression's operations, outermost first."""
    if isinstance(node, ast.Name):
        return []
    if isinstance(node, ast.Call) and len(node.args) == 1 and not node.keywords:
        if isinstance(node.func, ast.Attribute) and node.func.attr == "astype":
            return _steps(node.func.value, evaluator)
        if ast.unparse(node.func) == "I":
            return _steps(node.args[0], evaluator)
        step = _INVERSES.get(evaluator.function_at(node.func))
        inner = node.args[0]
    elif isinstance(node, ast.BinOp):
        is_first = _holds_columns(node.left, evaluator)
        inner, other = (node.left, node.right) if is_first else (node.right, node.left)
        if _holds_columns(other, evaluator):  # a sum or a ratio of columns, such as yield / area, is a trait itself
            sides = [set(evaluator.parser.columns_in(ast.unparse(each))) for each in (inner, other)]
            is_transformed = any(isinstance(each, ast.Call) for each in ast.walk(node))
            return None if is_transformed or sides[0] == sides[1] else []
        step = _undo_arithmetic(node.op, _number(other, evaluator), is_first)
    else:
        return None
    rest = _steps(inner, evaluator)
    return None if step is None or rest is None else [step, *rest]


def back_transform(code: str, evaluator: Evaluator) -> Transform | None:
    """None for a transformation that is not known, or that turns the order round."""
    steps = _steps(ast.parse(code.strip(), mode="eval").body, evaluator)

    def undo(values: Array) -> Array:
        for step in steps or ():
            values = step(values)
        return values

    return None if steps is None else undo
