"""From the text of a formula to its response, parametric terms, smooths and offsets."""

import ast
import re
from collections import Counter
from collections.abc import Hashable
from dataclasses import replace
from typing import Literal

import numpy as np

from jaxsel import limits
from jaxsel.data.text import column_name, composed
from jaxsel.errors import JaxselError, check_choice
from jaxsel.formula.algebra import expand
from jaxsel.formula.expression import literal
from jaxsel.formula.neighbours import read_graph
from jaxsel.formula.syntax import (
    QUOTED,
    WORD,
    Context,
    Expression,
    dotted_name,
    is_own_call,
    operand_names,
    parse_tree,
)
from jaxsel.formula.terms import Factor, Formula, Smooth, is_array
from jaxsel.smooths import make_basis

Response = Literal["required", "optional", "none"]

_NAME = re.compile(rf"{WORD}(?:\.\w*(?:{WORD})?)*")
_OPENING = re.compile(r"\s*\(")
_OPTIONS = ("bs", "k", "m", "fx", "by", "sp", "neighbors")
_AS_FACTOR = ("C", "factor", "as.factor")
_RESPONSES: dict[str, Response] = {"selection": "optional", "outcome": "required"}


def parse_formula(
    text: str, role: str, context: Context | None = None, *, response: Response | None = None
) -> Formula:
    """`role` names the formula in messages. By default only selection and outcome respond."""
    if not isinstance(text, str):
        raise JaxselError(f"The {role} formula must be text such as 'y ~ x', not {text!r}.")
    if len(text) > limits.FORMULA_LENGTH:
        raise JaxselError(
            f"The {role} formula is longer than {limits.FORMULA_LENGTH} characters, the limit."
        )
    context = {column_name(name): value for name, value in (context or {}).items()}
    try:
        formula = _parse(text, role, context, response or _RESPONSES.get(role, "none"))
        formula = _with_arrays_apart(formula)
        shared = set(formula.response_variables) & set(formula.variables)
    except RecursionError:
        raise JaxselError(
            f"The {role} formula is nested beyond Python's limit. Compute its parts as columns."
        ) from None
    if both := [part.text for part in formula.responses if part.is_column and part.text in shared]:
        raise JaxselError(f"{both[0]!r} is on both sides of the {role} formula.")
    return formula


def _parse(text: str, role: str, context: Context, response: Response) -> Formula:
    outline, parts = _outline(composed(text))
    left, tilde, right = outline.rpartition("~")
    left = left.strip()
    if response == "none" and left:
        raise JaxselError(f"The {role} formula takes no response. Write it as '~ x'.")
    if response != "none" and not (
        left in parts or (response == "optional" and tilde and not left)
    ):
        raise JaxselError(
            f"The {role} formula needs one response before a '~', as in 'y ~ x' or "
            f"'I(y / 10) ~ x', but is {text!r}."
        )
    lower, upper = _ends(parts[left], role, context) if left else (None, None)
    levels, written = None, parts[left].text if left else None
    as_factor = bool(lower and _called(parts[left]) in _AS_FACTOR)
    if as_factor := as_factor and not is_own_call(parts[left].tree, context):
        factor = _factor(parts[left], context)
        lower, levels = factor.value, factor.levels
        written = written if levels and role != "selection" else lower.text

    intercept, terms, smooths, offsets = False, [], [], []
    for names in expand(right, text):
        members = [parts[name] for name in names]
        calls = [_called(member) for member in members]
        if not members:
            intercept = True
        elif not {"s", "te", "offset"} & set(calls):
            terms.append(tuple(_factor(member, context) for member in members))
        elif len(members) > 1:
            raise JaxselError(
                f"A smooth or offset cannot be part of an interaction, in {text!r}. "
                "For a smooth that varies with z, write s(x, by=z)."
            )
        elif calls == ["offset"]:
            offsets.append(Expression.of(_arguments(members[0], 1, 1)[0]))
        else:
            smooths.append(_smooth(members[0], context))
    if not (intercept or terms or smooths):
        raise JaxselError(f"The {role} formula {text!r} has no terms.")
    named = _distinct_terms(terms, intercept), _distinct_smooths(smooths, role)
    formula = Formula(
        text, lower, intercept, *named, tuple(offsets), context, upper, written, levels
    )
    nodes = (node for part in parts.values() for node in ast.walk(part.tree))
    words = {dotted_name(node) for node in nodes if isinstance(node, ast.expr)}
    words |= {"neighbors" for smooth in smooths if smooth.graph}
    return replace(formula, factor_response=as_factor, named=frozenset(filter(None, words)))


def _ends(part: Expression, role: str, context: Context) -> tuple[Expression, Expression | None]:
    if _called(part) != "interval" or callable(context.get("interval")):
        return part, None
    if role == "selection" or _keywords(part):
        raise JaxselError(f"Cannot use {part.text}: only an outcome can be interval(lo, hi).")
    lower, upper = _arguments(part, 2, 2)
    return Expression.of(lower), Expression.of(upper)


def _distinct_terms(
    terms: list[tuple[Factor, ...]], intercept: bool
) -> tuple[tuple[Factor, ...], ...]:
    """A column that is named like another term, such as `log(x)` or `a:b`, keeps its backticks."""
    taken = {f.text for term in terms for f in term if f.contrast or not f.value.is_column}
    taken |= {":".join(f.text for f in term) for term in terms if len(term) > 1}
    taken |= {"Intercept"} if intercept else set()

    def named(factor: Factor) -> Factor:
        clash = factor.text in taken and factor.value.is_column and not factor.contrast
        return replace(factor, text=f"`{factor.text}`") if clash else factor

    return tuple(tuple(map(named, term)) for term in terms)


def _distinct_smooths(smooths: list[Smooth], role: str) -> tuple[Smooth, ...]:
    counts = Counter(smooth.label for smooth in smooths)
    smooths = [replace(s, backticks=True) if counts[s.label] > 1 else s for s in smooths]
    for label, count in Counter(smooth.label for smooth in smooths).items():
        if count > 1:
            raise JaxselError(f"The {role} formula has the smooth {label} twice.")
    return tuple(smooths)


def _with_arrays_apart(formula: Formula) -> Formula:
    """An array in the place of a column is read as one, unless it holds a single number."""
    context, arrays = dict(formula.context), {}
    if not any(map(is_array, context.values())):
        return formula
    for part in (*formula.responses, *formula.expressions):
        for name in operand_names(part.tree, formula.context):
            if name in context and is_array(value := context[name]):
                if len(value) == 1 and np.size(value) == 1 and not part.is_column:
                    context[name] = np.asarray(value).item()
                else:
                    arrays[name] = context.pop(name)
    return replace(formula, context=context, arrays=arrays)


def _outline(text: str) -> tuple[str, dict[str, Expression]]:
    """The formula with a placeholder for each name and call, so that only its algebra is left."""
    plain, position = [], 0
    keys: dict[Expression, str] = {}
    while position < len(text):
        name, quoted = _NAME.match(text, position), QUOTED.match(text, position)
        if text[position] == "{":
            end = _closing(text, position)
            part = Expression.of(parse_tree(text[position + 1 : end - 1]))
        elif name and _OPENING.match(text, name.end()):
            end = _closing(text, text.index("(", position))
            source = re.sub(r"^as\.factor", "factor", text[position:end])
            part = Expression.of(parse_tree(source))
        elif match := name or (quoted if text[position] == "`" else None):
            end, part = match.end(), Expression.column(match[0].strip("`"))
        elif text[position] in "~+-*/:^()0123456789" or text[position].isspace():
            plain.append(text[position])
            position += 1
            continue
        else:
            raise JaxselError(
                f"Unexpected {text[position]!r} in the formula {text!r}. List the columns by name, "
                "put backticks around an odd name, and put arithmetic inside I()."
            )
        plain.append(f" {keys.setdefault(part, f'f{len(keys)}')} ")
        position = end
    outline = "".join(plain)
    if power := re.search(
        r"(f\d+)\s*(\^|\*\*)\s*(\d*)|\(\s*(f\d+)\s*\)\s*(\^|\*\*)\s*(\d*)", outline
    ):
        base = next(part.text for part, key in keys.items() if key in (power[1], power[4]))
        raise JaxselError(
            f"In a formula a power crosses terms, so on {base} alone it would do nothing. "
            f"For arithmetic write I({base} ** {power[3] or power[6] or 2})."
        )
    if re.search(r"f\d+\s+f\d+", outline):
        raise JaxselError(
            f"The formula {text!r} lacks an operator between two names. If a column's name has a "
            "space in it, put backticks around it."
        )
    return outline, {key: part for part, key in keys.items()}


def _closing(text: str, start: int) -> int:
    depth = 0
    for match in re.compile(QUOTED.pattern + r"|[(){}]").finditer(text, start):
        depth += (match[0] in "({") - (match[0] in ")}")
        if depth == 0:
            return match.end()
    raise JaxselError(f"A bracket is never closed in the formula {text!r}.")


def _called(part: Expression) -> str | None:
    return dotted_name(part.tree.func) if isinstance(part.tree, ast.Call) else None


def _arguments(part: Expression, least: int, most: int) -> list[ast.expr]:
    arguments = part.tree.args if isinstance(part.tree, ast.Call) else []
    if not least <= len(arguments) <= most:
        raise JaxselError(f"{part.text} has the wrong number of arguments.")
    return arguments


def _keywords(part: Expression) -> dict[str, ast.expr]:
    return {str(keyword.arg): keyword.value for keyword in getattr(part.tree, "keywords", [])}


def _factor(part: Expression, context: Context) -> Factor:
    if _called(part) not in _AS_FACTOR:
        return Factor(part.text, part)
    value, *rest = _arguments(part, 1, 2)
    keywords = _keywords(part)
    for name in keywords:
        check_choice(f"option of {part.text}", name, ("contrasts", "levels"))
    coding = rest[0] if rest else keywords.get("contrasts", ast.Name("Treatment"))
    options = (
        [*coding.args, *(k.value for k in coding.keywords)] if isinstance(coding, ast.Call) else []
    )
    kind = str(dotted_name(getattr(coding, "func", coding))).removeprefix("contr.").lower()
    check_choice("contrast", kind, ("treatment", "sum", "helmert", "diff", "poly"))
    if len(options) > (kind == "treatment"):
        raise JaxselError(f"In {part.text}, only a treatment contrast takes an option: its base.")
    base = literal(options[0], context) if options else None
    levels = literal(keywords["levels"], context) if "levels" in keywords else None
    if levels is not None and not _are_levels(levels):
        raise JaxselError(f"In {part.text}, levels must be a list of different labels.")
    return Factor(part.text, Expression.of(value), (kind, base), levels or None)


def _are_levels(levels: object) -> bool:
    if not isinstance(levels, tuple):
        return False
    return all(isinstance(x, Hashable) for x in levels) and len(set(levels)) == len(levels)


def _smooth(part: Expression, context: Context) -> Smooth:
    keywords = _keywords(part)
    if "xt" in keywords:  # mgcv's name
        keywords["neighbors"] = keywords.pop("xt")
    for name in keywords:
        check_choice(f"option of {_called(part)}()", name, _OPTIONS)
    covariates = tuple(Expression.of(argument) for argument in _arguments(part, 1, 4))
    by = _factor(Expression.of(keywords.pop("by")), context) if "by" in keywords else None
    options = {name: literal(value, context) for name, value in keywords.items()}
    sp, neighbours, graph = options.pop("sp", None), options.pop("neighbors", None), None
    if options.get("bs") == "mrf":
        neighbours = context.get("neighbors") if neighbours is None else neighbours
        graph = read_graph(neighbours, covariates[0].text)
    sizes = options.get("k") if isinstance(options.get("k"), tuple) else (options.get("k"),)
    if any(isinstance(k, int | float) and not k <= limits.COLUMNS for k in sizes or ()):
        raise JaxselError(f"In {part.text}, k is above the limit of {limits.COLUMNS} columns.")
    smooth = Smooth(str(_called(part)), covariates, by, tuple(options.items()), sp, graph)
    if not smooth.over_levels:
        try:
            make_basis(smooth.kind, len(covariates), **options)
        except JaxselError as error:
            raise JaxselError(f"In {part.text}: {error}") from None
    return smooth
