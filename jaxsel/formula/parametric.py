"""The columns of the parametric terms, coded and named as formulaic does."""

import functools
import itertools
import math
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxsel.errors import JaxselError, known_levels
from jaxsel.formula import borrowed
from jaxsel.formula.algebra import full_rank
from jaxsel.formula.terms import Factor, Formula
from jaxsel.formula.values import Reader, codes_of, levels_of

Product = tuple[tuple[Factor, bool], ...]  # each factor, and whether it loses a level


@dataclass(frozen=True)
class Parametric:
    """What the fitting rows decided: the levels of each factor, and the width of each number."""

    formula: Formula
    levels: dict[str, tuple[Any, ...]]
    widths: dict[str, int]  # only for expressions that give a matrix

    @staticmethod
    def learn(formula: Formula, reader: Reader) -> "Parametric":
        levels, widths = {}, {}
        for factor in formula.factors:
            value = reader.value(factor.value)
            if value.ndim == 2:
                widths[factor.text] = value.shape[1]
            elif factor.contrast or isinstance(value, pd.Categorical):
                levels[factor.text] = factor.levels or levels_of(factor.text, value)
                if len(levels[factor.text]) < 2:
                    raise JaxselError(f"{factor.text} has a single level on these rows. Drop it.")
        return Parametric(formula, levels, widths)

    @functools.cached_property
    def products(self) -> tuple[Product, ...]:
        """The terms after the intercept, in the order of their columns."""
        return _reduce_rank(self.formula, frozenset(self.levels))

    @functools.cached_property
    def edges(self) -> list[int]:
        """Where the columns of each product start, and where the last end."""

        def size(factor: Factor, reduced: bool) -> int:
            levels = self.levels.get(factor.text)
            return len(levels) - reduced if levels else self.widths.get(factor.text, 1)

        sizes = (math.prod(itertools.starmap(size, product)) for product in self.products)
        return list(itertools.accumulate(sizes, initial=int(self.formula.intercept)))

    @property
    def width(self) -> int:
        return self.edges[-1]

    @functools.cached_property
    def names(self) -> list[str]:
        def own(factor: Factor, reduced: bool) -> list[str]:
            if factor.text in self.levels:
                return _level_names(factor, self.levels[factor.text], reduced)
            if factor.text in self.widths:
                return [f"{factor.text}[{i + 1}]" for i in range(self.widths[factor.text])]
            return [factor.text]

        names = ["Intercept"] * self.formula.intercept
        for product in self.products:
            choices = itertools.product(*itertools.starmap(own, product[::-1]))
            names += [":".join(choice[::-1]) for choice in choices]
        if len(set(names)) < len(names):
            raise JaxselError(
                f"Two columns of {self.formula.text!r} would be named "
                f"{Counter(names).most_common(1)[0][0]}. Rename a variable or a level."
            )
        return names

    def factor_columns(self, factor: Factor, reduced: bool, reader: Reader) -> np.ndarray:
        """One factor of a product: (columns, rows)."""
        value = reader.value(factor.value)
        if levels := self.levels.get(factor.text):
            return _level_columns(factor, levels, reduced, codes_of(factor.text, value, levels))
        value = reader.checked(factor.value, value)
        return value[None] if value.ndim == 1 else value.T

    def columns(self, reader: Reader) -> list[np.ndarray]:
        """Blocks of shape (columns, rows). The reader may give JAX arrays for the numbers."""
        known: dict[tuple[str, bool], np.ndarray] = {}

        def own(factor: Factor, reduced: bool) -> np.ndarray:
            if (key := (factor.text, reduced)) not in known:
                known[key] = self.factor_columns(factor, reduced, reader)
            return known[key]

        blocks = [functools.reduce(cross, itertools.starmap(own, p)) for p in self.products]
        return [np.ones((1, reader.count))] * self.formula.intercept + blocks


def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The columns of an interaction, in which those of `a` vary fastest."""
    return (b[:, None] * a).reshape(len(a) * len(b), a.shape[1])


@functools.lru_cache(maxsize=256)
def _reduce_rank(formula: Formula, categorical: frozenset[str]) -> tuple[Product, ...]:
    factors = {factor.text: factor for factor in formula.factors}
    terms = [tuple(factor.text for factor in term) for term in formula.terms]
    products = full_rank(terms, categorical, formula.intercept)
    return tuple(tuple((factors[text], reduced) for text, reduced in p) for p in products)


def _contrast(factor: Factor, levels: tuple[Hashable, ...], reduced: bool) -> tuple[str, list[int]]:
    """The kind of contrast, and the levels that have a column if it is a treatment contrast."""
    kind, base = factor.contrast or ("treatment", None)
    if base is not None and base not in levels:
        raise JaxselError(f"In {factor.text}, {base!r} is not a level.{known_levels(base, levels)}")
    dropped = 0 if base is None else levels.index(base)
    return kind, [i for i in range(len(levels)) if i != dropped or not reduced]


def _level_names(factor: Factor, levels: tuple[Hashable, ...], reduced: bool) -> list[str]:
    kind, kept = _contrast(factor, levels, reduced)
    if kind != "treatment":
        return borrowed.contrast_names(kind, factor.text, levels, reduced)
    return [f"{factor.text}[{'T.' * reduced}{levels[i]}]" for i in kept]


def _level_columns(
    factor: Factor, levels: tuple[Hashable, ...], reduced: bool, codes: np.ndarray
) -> np.ndarray:
    kind, kept = _contrast(factor, levels, reduced)
    if kind != "treatment":
        return borrowed.contrast_matrix(kind, len(levels), reduced)[:, codes]
    return (np.array(kept)[:, None] == codes).astype(float)
