"""A parsed formula: its response, parametric terms, smooths and offsets.

Caches are keyed on these. Python takes True for 1, so they are compared by how their options print.
"""

import ast
import functools
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxsel.formula.expression import steps_in
from jaxsel.formula.neighbours import Graph
from jaxsel.formula.syntax import Context, Expression, dotted_name, is_own_call, walk


def is_array(value: object) -> bool:
    """A sequence of any library, which may hold a value for each row."""
    if isinstance(value, list | tuple | range):
        return True
    return hasattr(value, "__array__") and len(getattr(value, "shape", ())) > 0


@dataclass(frozen=True)
class Factor:
    """One part of a term. `contrast` is set if the formula asks for a categorical coding."""

    text: str
    value: Expression
    contrast: tuple[str, Any] | None = field(default=None, compare=False)
    levels: tuple[Hashable, ...] | None = field(default=None, compare=False)
    _printed: str = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_printed", repr((self.contrast, self.levels)))


@dataclass(frozen=True)
class Smooth:
    kind: str
    covariates: tuple[Expression, ...]
    by: Factor | None
    options: tuple[tuple[str, Any], ...] = field(compare=False)  # for `make_basis`
    sp: Any = field(default=None, compare=False)
    graph: Graph | None = field(default=None, hash=False)
    backticks: bool = False  # whether the label needs them, to differ from another smooth's
    _printed: str = field(init=False, repr=False)

    def __post_init__(self) -> None:
        regions = self.graph and self.graph.regions
        object.__setattr__(self, "_printed", repr((self.options, self.sp, regions)))

    @property
    def label(self) -> str:
        def shown(part: Expression, text: str) -> str:
            odd = part.is_column and text == part.text and not text.isidentifier()
            return f"`{text}`" if self.backticks and odd else text

        label = f"{self.kind}({', '.join(shown(part, part.text) for part in self.covariates)})"
        return label if self.by is None else f"{label}:{shown(self.by.value, self.by.text)}"

    @property
    def over_levels(self) -> bool:
        return dict(self.options).get("bs") in ("re", "mrf")


@dataclass(frozen=True)
class Formula:
    """For the response `interval(lo, hi)`, `response` is lo and `upper` is hi.

    For `C(y, levels=[...])`, `response` is y and `levels` has their order. `arrays` has what
    was given in the context but is read as a column, and `context` the rest. `named` has every
    name in the formula, those of functions and options too.
    """

    text: str
    response: Expression | None = field(hash=False)
    intercept: bool = field(hash=False)
    terms: tuple[tuple[Factor, ...], ...] = field(hash=False)
    smooths: tuple[Smooth, ...] = field(hash=False)
    offsets: tuple[Expression, ...] = field(hash=False)
    context: Context = field(compare=False, repr=False)
    upper: Expression | None = field(default=None, hash=False)
    response_text: str | None = field(default=None, hash=False)
    levels: tuple[Hashable, ...] | None = field(default=None, hash=False)
    arrays: Context = field(default_factory=dict, compare=False, repr=False)
    factor_response: bool = field(default=False, hash=False)  # as in C(d) ~ x
    named: frozenset[str] = field(default=frozenset(), compare=False, repr=False)
    _given: tuple[object, ...] = field(init=False, repr=False, hash=False)

    def __post_init__(self) -> None:
        called = (dotted_name(c.tree.func) for c in self.calls if isinstance(c.tree, ast.Call))
        names = [*self.context_names, *filter(None, called)]
        values = (self.context[name] for name in names if name in self.context)
        object.__setattr__(self, "_given", tuple(map(_identity, values)))

    @property
    def is_constant(self) -> bool:
        return self.intercept and not (self.terms or self.smooths or self.offsets)

    @property
    def outcome(self) -> str:
        """The left-hand side, without any list of levels."""
        return self.response.text if self.response and self.levels else self.response_text or ""

    @functools.cached_property
    def factors(self) -> tuple[Factor, ...]:
        return tuple(dict.fromkeys(factor for term in self.terms for factor in term))

    @functools.cached_property
    def responses(self) -> tuple[Expression, ...]:
        """Everything that the left-hand side evaluates."""
        return tuple(part for part in (self.response, self.upper) if part is not None)

    @functools.cached_property
    def expressions(self) -> tuple[Expression, ...]:
        """Everything that the right-hand side evaluates, with repeats."""
        parts = [factor.value for factor in self.factors] + list(self.offsets)
        for smooth in self.smooths:
            parts += [*smooth.covariates, *([smooth.by.value] if smooth.by else [])]
        return tuple(parts)

    @functools.cached_property
    def variables(self) -> tuple[str, ...]:
        """The columns that the right-hand side reads."""
        return self._read_by(self.expressions)

    @functools.cached_property
    def response_variables(self) -> tuple[str, ...]:
        return self._read_by(self.responses)

    @functools.cached_property
    def label_columns(self) -> tuple[str, ...]:
        """The columns that the formula declares to be factors."""
        declared = [*self._labels, *(self.responses if self.factor_response else ())]
        columns = (part for part in declared if part.is_column)
        return self._read_by(tuple(columns))

    @functools.cached_property
    def steps(self) -> frozenset[str]:
        """The variables that act through jumps. Functions from the context are not looked into."""
        computed_labels = tuple(part for part in self._labels if not part.is_column)
        inside = (name for part in self.expressions for name in steps_in(part, self.context))
        return frozenset([*self._read_by(computed_labels), *inside])

    @functools.cached_property
    def calls(self) -> tuple[Expression, ...]:
        """The calls of functions from the context, on both sides, inner ones first."""
        nodes = (node for node in self._nodes() if is_own_call(node, self.context))
        return tuple(dict.fromkeys(map(Expression.of, nodes)))

    @functools.cached_property
    def context_names(self) -> tuple[str, ...]:
        """The names on both sides whose values were given in the context."""
        names = dict.fromkeys(filter(None, map(dotted_name, self._nodes())))
        return tuple(name for name in names if name in self.context or name in self.arrays)

    @property
    def _labels(self) -> list[Expression]:
        factors = [*self.factors, *(smooth.by for smooth in self.smooths if smooth.by)]
        parts = [factor.value for factor in factors if factor.contrast]
        return parts + [smooth.covariates[0] for smooth in self.smooths if smooth.over_levels]

    def _nodes(self) -> list[Any]:
        if not (self.context or self.arrays):
            return []
        parts = (*self.responses, *self.expressions)
        return [node for part in parts for node in walk(part.tree, self.context)]

    def _read_by(self, parts: tuple[Expression, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(n for part in parts for n in part.variables(self.context)))


def _identity(value: object) -> object:
    """Equal only for values of a context that act alike."""
    if isinstance(value, str | int | float | np.generic):
        return repr(value)
    return value if callable(value) and isinstance(value, Hashable) else id(value)
