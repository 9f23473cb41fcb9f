"""From the values of a response, such as `log(wage)`, back to those of its column."""

import ast
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from jaxsel.formula.syntax import Context, dotted_name, known_function, operands, variables_in

INVERSES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "I": lambda y: y,
    "log": np.exp,
    "log1p": np.expm1,
    "log2": np.exp2,
    "log10": lambda y: 10.0**y,
    "exp": np.log,
    "expm1": np.log1p,
    "exp2": np.log2,
    "sqrt": np.square,
    "square": np.sqrt,
    "cbrt": lambda y: y**3,
    "sinh": np.arcsinh,
    "arcsinh": np.sinh,
    "tanh": np.arctanh,
    "arctanh": np.tanh,
}
# From the result and one operand to the other: first the left one, then the right.
_UNDONE: dict[type, tuple[Callable[[Any, Any], Any], Callable[[Any, Any], Any]]] = {
    ast.Add: (lambda y, b: y - b, lambda y, a: y - a),
    ast.Sub: (lambda y, b: y + b, lambda y, a: a - y),
    ast.Mult: (lambda y, b: y / b, lambda y, a: y / a),
    ast.Div: (lambda y, b: y * b, lambda y, a: a / y),
    ast.Pow: (lambda y, b: y ** (1 / b), lambda y, a: np.log(y) / np.log(a)),
}
# What to add to the right side for a left side that makes a comparison false, and true.
_STEPS: dict[type, tuple[int, int]] = {
    ast.Gt: (0, 1),
    ast.GtE: (-1, 0),
    ast.Lt: (0, -1),
    ast.LtE: (1, 0),
    ast.Eq: (1, 0),
    ast.NotEq: (0, 1),
}


def solve(
    node: ast.expr,
    y: np.ndarray,
    unknown: Collection[str],
    context: Context,
    value_of: Callable[[ast.expr], Any],
) -> dict[str, np.ndarray]:
    """Values of the `unknown` columns that should make the expression y. Empty if none are found.

    `value_of` evaluates the parts that are known. A comparison gets the nearest whole step that
    settles it. The caller must check the result: no value has a negative square root.
    """

    def into(part: ast.expr, values: np.ndarray) -> dict[str, np.ndarray]:
        return solve(part, values, unknown, context, value_of)

    if (name := dotted_name(node)) is not None:
        return {name: y} if name in unknown else {}
    parts, operation = operands(node, context), type(getattr(node, "op", None))
    if operation in (ast.BitAnd, ast.BitOr):
        return into(parts[0], y) | into(parts[1], y)
    if operation in (ast.USub, ast.UAdd, ast.Invert):
        return into(parts[0], {ast.USub: -y, ast.UAdd: y, ast.Invert: 1 - y}[operation])
    if (function := known_function(node, context)) in INVERSES:
        return into(parts[0], INVERSES[str(function)](y))
    sides = [i for i, part in enumerate(parts) if set(variables_in(part, context)) & set(unknown)]
    if len(parts) != 2 or len(sides) != 1:
        return {}
    (side,) = sides
    other = value_of(parts[1 - side])
    if isinstance(node, ast.Compare):
        steps = np.where(y == 1, *_STEPS[type(node.ops[0])][::-1])
        if isinstance(other, str):
            labels = np.where(steps, f"not {other}", other).astype(object)
            return into(parts[side], np.where(np.isnan(y), np.array(None), labels))
        return into(parts[side], other + (1 - 2 * side) * steps + 0 * y)
    undo = _UNDONE.get(ast.Pow if function == "power" else operation)
    return into(parts[side], undo[side](y, other)) if undo else {}
