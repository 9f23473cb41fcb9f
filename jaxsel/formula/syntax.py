"""The syntax of an expression inside a formula, and what can be told of it without any data."""

import ast
import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxsel import limits
from jaxsel.data.text import composed
from jaxsel.errors import JaxselError, suggest

Context = Mapping[str, Any]

QUOTED = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'""")
WORD = r"[^\W\d](?:\w|[^\x00-\x7f\s])*"  # \w alone lacks the vowel signs of Indic scripts and Thai
STATEFUL = ("center", "scale", "standardize", "poly", "bs", "cr", "cc")
CONSTANTS = {"TRUE": True, "FALSE": False, "np.pi": np.pi, "np.e": np.e}
_ELEMENTWISE = (
    *("log", "log2", "log10", "log1p", "exp", "exp2", "expm1", "sqrt", "cbrt", "square", "abs"),
    *("sign", "floor", "ceil", "round", "sin", "cos", "tan", "arcsin", "arccos", "arctan", "sinh"),
    *("cosh", "tanh", "arcsinh", "arctanh", "power", "minimum", "maximum", "clip", "where"),
)
_ARGUMENTS = {"power": 2, "minimum": 2, "maximum": 2, "round": 2, "clip": 3, "where": 3}
_R_NAMES = {"pmin": "minimum", "pmax": "maximum", "ifelse": "where", "asinh": "arcsinh"}
_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Pow, ast.Div, ast.USub, ast.UAdd)
_STEPPING = (ast.FloorDiv, ast.Mod, ast.BitAnd, ast.BitOr, ast.Invert)
_COMPARISONS = (ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE)
_ROUNDING = ("floor", "ceil", "round", "sign")
_TO_PROTECT = re.compile(rf"{QUOTED.pattern}|\^|(?<!\w){WORD}")


@dataclass(frozen=True)
class Expression:
    """`text` is spelt as formulaic spells it. A column named "a + b" is not the sum a + b."""

    text: str
    tree: ast.expr = field(compare=False, repr=False)
    is_column: bool = False

    @staticmethod
    def column(name: str) -> "Expression":
        name = composed(name)
        return Expression(name, ast.Name(f"`{name}`"), True)

    @staticmethod
    def of(tree: ast.expr) -> "Expression":
        name = dotted_name(tree)
        return Expression(ast.unparse(tree) if name is None else name, tree, name is not None)

    def variables(self, context: Context) -> list[str]:
        """The columns that it reads. Refuses whatever could not be evaluated."""
        return list(dict.fromkeys(variables_in(self.tree, context)))


def parse_tree(text: str) -> ast.expr:
    """Python's grammar, with backticks around odd names and R's `^` for a power."""
    names: dict[str, str] = {}

    def protect(match: re.Match[str]) -> str:
        found = match[0]
        if found == "^":
            return "**"
        # Python would rewrite some letters of a name, such as the micro sign as a Greek mu.
        if found[0] in "'\"" or (found[0] != "`" and found.isascii()):
            return found
        names[key := f"_quoted_{len(names)}_"] = found
        return key

    too_long = JaxselError(
        f"The expression {text[:40]!r}… is too long: the limit is {limits.EXPRESSION_PARTS} "
        "names, numbers and operations. Compute it as a column."
    )
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(_TO_PROTECT.sub(protect, text).strip(), mode="eval").body
    except (RecursionError, MemoryError):
        raise too_long from None
    except (SyntaxError, ValueError) as error:
        raise JaxselError(
            f"Cannot read {text!r} in the formula: it is not an expression."
        ) from error
    nodes = list(ast.walk(tree))
    if len(nodes) > limits.EXPRESSION_PARTS:
        raise too_long
    for node in nodes:
        for part in ("id", "attr", "arg"):
            if (name := getattr(node, part, None)) in names:
                setattr(node, part, names[name])
    return tree


def dotted_name(node: ast.expr) -> str | None:
    if isinstance(node, ast.Name):
        return node.id.strip("`")
    if isinstance(node, ast.Attribute) and (base := dotted_name(node.value)):
        return f"{base}.{node.attr}"
    if isinstance(node, ast.Call) and dotted_name(node.func) == "Q" and len(node.args) == 1:
        return str(getattr(node.args[0], "value", ""))
    return None


def function_name(node: ast.Call, context: Context) -> str:
    name = dotted_name(node.func) or ast.unparse(node.func)
    if name in context and callable(context[name]):
        return name
    short = name.removeprefix("np.").removeprefix("numpy.")
    short = _R_NAMES.get(short, short)
    known = (*_ELEMENTWISE, *STATEFUL, "I", "c")
    if short not in known:
        raise JaxselError(
            f"The formula calls {name!r}, which is not a known function.{suggest(name, known)} "
            f"To use your own, pass context={{{name!r}: function}}."
        )
    if short in _ELEMENTWISE and (node.keywords or len(node.args) > _ARGUMENTS.get(short, 1)):
        raise JaxselError(f"{ast.unparse(node)} has too many arguments for {name}.")
    return short


def is_own_call(node: ast.expr, context: Context) -> bool:
    """Whether it calls a function from the context."""
    return isinstance(node, ast.Call) and callable(context.get(dotted_name(node.func) or ""))


def known_function(node: ast.expr, context: Context) -> str | None:
    """The function of ours that it calls, if any."""
    if isinstance(node, ast.Call) and dotted_name(node) is None and not is_own_call(node, context):
        return function_name(node, context)
    return None


def operands(node: ast.expr, context: Context) -> list[ast.expr]:
    """What a node is computed from. Refuses whatever could not be evaluated."""
    if dotted_name(node) is not None:
        return []
    if isinstance(node, ast.Constant) and not isinstance(node.value, bytes | complex):
        return []
    if isinstance(node, ast.Call):
        function_name(node, context)
        return [*node.args, *(keyword.value for keyword in node.keywords)]
    if isinstance(node, ast.BinOp) and isinstance(node.op, _ARITHMETIC + _STEPPING):
        return [node.left, node.right]
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, _ARITHMETIC + _STEPPING):
        return [node.operand]
    if isinstance(node, ast.Compare) and len(node.ops) == 1 and type(node.ops[0]) in _COMPARISONS:
        return [node.left, *node.comparators]
    if isinstance(node, ast.List | ast.Tuple):
        return node.elts
    raise JaxselError(
        f"A formula cannot contain {ast.unparse(node)!r}. It allows arithmetic, single "
        "comparisons such as (a > 1) & (b < 2), and known functions."
    )


def walk(node: ast.expr, context: Context) -> Iterator[ast.expr]:
    """Every node that has a value, each after its operands."""
    for operand in operands(node, context):
        yield from walk(operand, context)
    yield node


def variables_in(node: ast.expr, context: Context) -> list[str]:
    names = map(dotted_name, walk(node, context))
    return [n for n in names if n is not None and n not in CONSTANTS and n not in context]


def transformation(node: ast.expr, context: Context) -> str:
    """The same text for expressions that differ only in spelling and in their columns' names."""
    if (name := dotted_name(node)) is not None:
        return name if name in context or name in CONSTANTS else "column"
    if isinstance(node, ast.Constant):
        return repr(float(node.value) if isinstance(node.value, int) else node.value)
    parts = ", ".join(transformation(part, context) for part in operands(node, context))
    if isinstance(node, ast.Call):
        name = function_name(node, context)
        return parts if name == "I" else f"{name}({parts})"
    operation = node.ops[0] if isinstance(node, ast.Compare) else getattr(node, "op", node)
    return f"{type(operation).__name__}({parts})"


def operand_names(node: ast.expr, context: Context) -> list[str]:
    """The names that are computed with row by row: no options, nor arguments of own functions."""
    if (name := dotted_name(node)) is not None:
        return [name]
    if isinstance(node, ast.List | ast.Tuple) or is_own_call(node, context):
        return []
    parts = operands(node, context)
    if isinstance(node, ast.Call):
        called = function_name(node, context)
        parts = [] if called == "c" else parts[:1] if called in (*STATEFUL, "round") else parts
    return [name for part in parts for name in operand_names(part, context)]


def stepping_operands(node: ast.expr, context: Context) -> list[ast.expr]:
    """The operands in which this operation moves by jumps."""
    if isinstance(node, ast.Compare) or isinstance(getattr(node, "op", None), _STEPPING):
        return operands(node, context)
    if known_function(node, context) in (*_ROUNDING, "where"):
        return operands(node, context)[:1]
    return []
