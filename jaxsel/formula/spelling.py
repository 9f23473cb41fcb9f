"""Find a term under the name that was typed, such as `I(exper**2)` for `I(exper ** 2)`."""

import ast
import contextlib
import re
from collections.abc import Iterable
from typing import Any

from jaxsel.data.text import composed
from jaxsel.errors import JaxselError
from jaxsel.formula.syntax import QUOTED, Expression, dotted_name, parse_tree

_BRACKETS = re.compile(QUOTED.pattern + r"|[(){}\[\]:]")
_SMOOTHS = ("s", "te")


def _pieces(term: str) -> list[str]:
    """The factors of an interaction, the colons between them, and their levels in brackets."""
    cuts, depth = [0], 0
    for match in _BRACKETS.finditer(term):
        if not depth and match[0] in "[:":
            cuts += [match.start(), *([match.end()] if match[0] == ":" else [])]
        depth += (match[0] in "({[") - (match[0] in ")}]")
    return [term[a:b].strip() for a, b in zip(cuts, [*cuts[1:], None], strict=True)]


def _respelt(piece: str) -> str:
    if piece.startswith("`"):
        return piece.strip("`")
    if piece.startswith("[") or not piece.endswith((")", "}")):
        return piece
    with contextlib.suppress(JaxselError):
        tree = parse_tree(
            re.sub(r"^as\.factor", "factor", piece[1:-1] if piece[0] == "{" else piece)
        )
        if isinstance(tree, ast.Call) and (kind := dotted_name(tree.func)) in _SMOOTHS:
            covariates = ", ".join(Expression.of(part).text for part in tree.args)
            by = (f":{Expression.of(k.value).text}" for k in tree.keywords if k.arg == "by")
            return f"{kind}({covariates}){''.join(by)}"
        return Expression.of(tree).text
    return piece


def as_reported(term: str) -> str:
    """The name that results give a term that a formula spelt in this way."""
    return "".join(map(_respelt, _pieces(composed(term))))


def known_name(name: Any, known: Iterable[str]) -> Any:
    """Of "term", "equation term" or a pair of those: the one of `known` that it means, if any."""
    text, known = " ".join(map(str, name)) if isinstance(name, tuple) else name, set(known)
    if not isinstance(text, str) or text in known:
        return text
    equation, _, term = text.partition(" ")
    spellings = (as_reported(text), f"{equation} {as_reported(term)}")
    return next(filter(known.__contains__, spellings), text)
