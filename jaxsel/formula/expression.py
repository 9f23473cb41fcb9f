"""The expressions inside a formula, such as `log(wage)` or `I(age ** 2)`.

They are interpreted here, never passed to `eval`: only arithmetic, comparisons and the functions
below or given by the caller can run, so a formula from a file is harmless.
"""

import ast
import operator
from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from jaxsel import limits
from jaxsel.data.columns import beyond_floats, is_polars, whole_numbers
from jaxsel.data.text import composed
from jaxsel.errors import JaxselError, known_levels
from jaxsel.formula import borrowed
from jaxsel.formula.syntax import (
    CONSTANTS,
    STATEFUL,
    Context,
    Expression,
    dotted_name,
    function_name,
    is_own_call,
    known_function,
    operands,
    stepping_operands,
    variables_in,
    walk,
)

State = dict[str, dict[str, Any]]
"""What each stateful transform learnt from the fitting rows, by its text."""

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Pow: operator.pow,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.BitAnd: lambda a, b: (a != 0) & (b != 0),
    ast.BitOr: lambda a, b: (a != 0) | (b != 0),
    ast.Invert: lambda a: a == 0,
}
_EXACT = (ast.Add, ast.Sub, ast.FloorDiv, ast.Mod, ast.USub)  # what takes an identifier apart


def literal(node: ast.expr, context: Context) -> Any:
    """An option's value: a constant, a list of them, or something from the context."""
    if names := variables_in(node, context):
        raise JaxselError(
            f"{names[0]!r} is not a known value. Quote it if it is text, or pass it in context=."
        )
    return _frozen(evaluate(Expression.of(node), lambda name: None, {}, context))


def _frozen(value: Any) -> Any:
    """Any sequence as a tuple, and 3.0 as 3."""
    vector = isinstance(value, np.ndarray | pd.Index | pd.Series | pd.Categorical)
    if isinstance(value, list | tuple | range) or (vector and value.ndim == 1) or is_polars(value):
        return tuple(map(_frozen, value))
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, str):
        return composed(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def steps_in(expression: Expression, context: Context) -> set[str]:
    """The variables that pass through a known operation without a derivative."""
    stepping: list[ast.expr] = []
    for node in walk(expression.tree, context):
        stepping += stepping_operands(node, context)
        if isinstance(node, ast.Call) and known_function(node, context) == "bs":
            degree = node.args[3:4] + [k.value for k in node.keywords if k.arg == "degree"]
            stepping += node.args[:1] if degree and literal(degree[0], context) == 0 else []
    return {name for node in stepping for name in variables_in(node, context)}


@dataclass
class _Interpreter:
    read: Callable[[str], Any]
    state: State
    context: Context
    xp: ModuleType
    own_call: Callable[[ast.Call], Any] | None

    def named(self, name: str) -> Any:
        known = self.context if name in self.context else CONSTANTS
        value = known[name] if name in known else self.read(name)
        return composed(value) if isinstance(value, str) else value

    def visit(self, node: Any) -> Any:
        if (name := dotted_name(node)) is not None:
            return self.named(name)
        if isinstance(node, ast.Constant):
            value: Any = node.value
            if type(value) is float or (type(value) is int and value < limits.EXACT_INTEGER):
                return np.float64(value)
            return composed(value) if isinstance(value, str) else value
        if isinstance(node, ast.List | ast.Tuple):
            return tuple(literal(element, self.context) for element in node.elts)
        if isinstance(node, ast.Compare):
            return self.compare(node)
        if isinstance(node, ast.Call):
            return self.call(node)
        values = [self.numeric(operand) for operand in operands(node, self.context)]
        operation = _OPERATORS[type(node.op)]
        if isinstance(node.op, _EXACT) and (integers := _as_integers(values)):
            return _from_integers(operation(*integers))
        return operation(*(value * 1.0 for value in values))

    def numeric(self, node: ast.expr) -> Any:
        value = self.visit(node)
        if isinstance(value, str | tuple | list | pd.Categorical) or value is None:
            raise JaxselError(f"{ast.unparse(node)} is not numeric, so it cannot be computed with.")
        return value

    def number(self, node: ast.expr) -> Any:
        return self.numeric(node) * 1.0

    def compare(self, node: ast.Compare) -> Any:
        sides = [self.visit(node.left), self.visit(node.comparators[0])]
        for side, other in (sides, sides[::-1]):
            labels = isinstance(side, pd.Categorical)
            if (labels and np.ndim(other) == 0 and other not in side.categories) or (
                isinstance(other, str) and not labels
            ):
                hint = known_levels(other, side.categories.tolist()) if labels else ""
                raise JaxselError(
                    f"In {ast.unparse(node)}, the column has no value {other!r}.{hint}"
                )
        return _OPERATORS[type(node.ops[0])](*(_as_integers(sides) or sides))

    def call(self, node: ast.Call) -> Any:
        name = function_name(node, self.context)
        if is_own_call(node, self.context):
            if self.own_call is not None:
                return self.own_call(node)
            keywords = {str(k.arg): self.visit(k.value) for k in node.keywords}
            return self.context[name](*map(self.visit, node.args), **keywords)
        if name == "c":
            return tuple(literal(argument, self.context) for argument in node.args)
        if name == "I":
            (argument,) = node.args
            return self.visit(argument)
        if name in STATEFUL:
            return self.transform(name, node)
        if name == "round":
            digits = (literal(argument, self.context) for argument in node.args[1:])
            return self.xp.round(self.number(node.args[0]), *digits)
        return getattr(self.xp, name)(*map(self.number, node.args))

    def transform(self, name: str, node: ast.Call) -> Any:
        options = [literal(argument, self.context) for argument in node.args[1:]]
        keywords = {str(k.arg): literal(k.value, self.context) for k in node.keywords}
        sizes = [*options, *(keywords.get(key) for key in ("df", "degree"))]
        large = any(isinstance(size, int | float) and size > limits.COLUMNS / 50 for size in sizes)
        if large or any(key.startswith("_") for key in keywords):
            raise JaxselError(f"{ast.unparse(node)} has an option that is too large or private.")
        state = self.state.setdefault(ast.unparse(node), {})
        return borrowed.transform(name, self.number(node.args[0]), options, keywords, state)


def _is_large(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "iu" and beyond_floats(value)
    return isinstance(value, int | float | np.integer) and beyond_floats(np.asarray(value))


def _as_integers(values: list[Any]) -> list[np.ndarray] | None:
    """Python's exact integers, if all values are whole and floats would blur some."""
    numeric = all(isinstance(v, np.ndarray | np.number | int | float) for v in values)
    if not (numeric and any(map(_is_large, values))):
        return None
    if not all(np.all(value % 1 == 0) for value in values):
        return None
    return [np.asarray(np.frompyfunc(int, 1, 1)(value), object) for value in values]


def _from_integers(values: Any) -> Any:
    if np.ndim(values) != 1:
        return values if np.ndim(values) == 0 else values.astype(float)
    column = whole_numbers(values.tolist(), np.ones(len(values), bool)).column
    return column if isinstance(column, np.ndarray) else values.astype(float)


def evaluate(
    expression: Expression,
    read: Callable[[str], Any],
    state: State,
    context: Context,
    xp: ModuleType = np,
    own_call: Callable[[ast.Call], Any] | None = None,
) -> Any:
    """The value, from the columns that `read` gives. Stateful transforms fill `state` or use it.

    `own_call` gives the value of a call to a function from the context, in place of making it.
    """
    interpreter = _Interpreter(read, state, context, xp, own_call)
    if expression.is_column:
        return interpreter.named(expression.text)
    try:
        with np.errstate(all="ignore"):
            return interpreter.visit(expression.tree)
    except JaxselError:
        raise
    except (
        ArithmeticError,
        AttributeError,
        LookupError,
        RuntimeError,
        TypeError,
        ValueError,
    ) as error:
        raise JaxselError(f"Cannot compute {expression.text}: {error}") from error
