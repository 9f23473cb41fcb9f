"""The second half of the design builder: from the rows' values to the engine's problem.

It is arithmetic alone, so the same code runs on NumPy for one fit and compiled for a batch. On
NumPy a fault in the data raises an error that names it. Compiled code can only report that the
design is not `sound`, and that data set is then built again on NumPy.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jaxsel.design import collinearity
from jaxsel.design.assembly import Blueprint, Design
from jaxsel.design.equation import Columns, Equation, Learnt, Outline, Values
from jaxsel.design.reading import Reading, place_of
from jaxsel.design.slots import Slots
from jaxsel.design.terms import SmoothState, by_size
from jaxsel.engine.arrays import Array, namespace
from jaxsel.engine.problem import Problem
from jaxsel.smooths.arrays import combine, masked, row_count


class Built(NamedTuple):
    learnt: dict[str, Learnt]
    sound: Array


@dataclass(frozen=True)
class Shape:
    """Equal for the data sets, and the models, that one compiled builder can serve."""

    key: Hashable
    capacity: int
    dropped: tuple[tuple[str, int], ...]  # the smooths' columns that are known to repeat others
    blueprint: Blueprint = field(compare=False)
    description = "design builder"

    @staticmethod
    def of(blueprint: Blueprint, capacity: int, like: Design | None = None) -> "Shape":
        """Compiled code cannot drop a column by itself. It drops those that `like` did."""
        spec = blueprint.spec
        equations = tuple(
            outline
            and (
                outline.formula.intercept,
                outline.width,
                tuple((term.basis, term.by_level) for term in outline.smooths),
                spec.readers[name],
                spec.builders[name],
                spec.units[name],
            )
            for name, outline in blueprint.outlines.items()
        )
        dropped = tuple(
            (name, column)
            for name, learnt in (like.learnt.items() if like else ())
            for column in np.flatnonzero(~learnt.free).tolist()
        )
        key = spec.predictors, equations, spec.observing, spec.counting, len(blueprint.levels)
        return Shape(key, capacity, dropped, blueprint)


def build(shape: Shape, reading: Reading) -> tuple[Problem, Built]:
    spec, slots = shape.blueprint.spec, Slots(reading.sizes, shape.capacity)
    response = slots.response(spec, reading.response)
    placed: dict[str, Columns | None] = dict.fromkeys(spec.predictors)
    placed |= shape.blueprint.cut_columns(response.y)
    learnt, sound, y = {}, slots.xp.asarray(True), response.typical().y
    for name, outline in shape.blueprint.outlines.items():
        if outline is None:
            continue
        own, needed, values = spec.builders[name], spec.readers[name], reading.values[name]
        mask = slots.mask(own, needed, values.parametric.shape[-1])
        free = np.ones(outline.width, bool)
        free[[column for equation, column in shape.dropped if equation == name]] = False
        unit = spec.unit(name, y.std(where=slots.within(own)))
        learnt[name], raw, clear = _learn(outline, values, mask, free, unit, place_of(spec, name))
        if needed == own:
            columns = Columns(combine(learnt[name].transform.T, raw), values.offset)
        else:
            columns = Equation(outline, learnt[name]).columns(values)
        del raw
        placed[name] = slots.columns(columns, needed)
        sound = sound & clear
    design = Design(shape.blueprint, learnt)
    problem = slots.problem(placed, response, reading.weights, design.penalties, design.free)
    return problem, Built(learnt, sound)


def _learn(
    outline: Outline, values: Values, mask: Array | None, free: np.ndarray, unit: Array, where: str
) -> tuple[Learnt, Array, Array]:
    """What the rows of `mask` settle, the raw columns there, and whether they can be fitted.

    A coefficient of one will move the predictor by about `unit`.
    """
    xp = namespace(values.parametric)
    states, raw = _raw_columns(outline, values, mask)
    plain, white, sound = _orthonormalise(outline, raw, free)
    while xp is np and not sound:
        repeated = plain[collinearity.first_repeated(raw[plain], outline.formula.intercept)]
        if repeated < outline.parametric.width:
            raise collinearity.collinearity(outline.names, raw[: repeated + 1], where)
        free[repeated] = False
        plain, white, sound = _orthonormalise(outline, raw, free)
    if xp is not np:
        sound &= xp.isfinite(raw.sum() * unit) & _are_repeats(raw[~free], white @ raw[plain])
    place = np.full(len(free), len(plain))
    place[plain] = np.arange(len(plain))
    transform = xp.pad(white.T, (0, 1))[place][:, place] * row_count(raw, mask) ** 0.5
    transform = unit * (transform + np.diag(1.0 * outline.penalised))
    return Learnt(transform, xp.asarray(free), states), raw, sound


def _raw_columns(
    outline: Outline, values: Values, mask: Array | None
) -> tuple[tuple[SmoothState, ...], Array]:
    states, blocks = [], [masked(values.parametric, mask)]
    for term, (x, by) in zip(outline.smooths, values.smooths, strict=True):
        if not term.by_level:  # the levels of a factor share one basis
            state, columns = term.set_up(x, mask, values.weights)
        states.append(state if by is None else state._replace(by_size=by_size(by, mask)))
        blocks.append(columns if by is None else columns * (by / states[-1].by_size))
    return tuple(states), namespace(blocks[0]).concatenate(blocks)


def _orthonormalise(
    outline: Outline, raw: Array, free: np.ndarray
) -> tuple[np.ndarray, Array, Array]:
    """The free unpenalised columns, their map to orthonormal ones, and whether it exists."""
    plain, xp = np.flatnonzero(free & ~outline.penalised), namespace(raw)
    if not len(plain):
        return plain, xp.zeros((0, 0)), xp.asarray(True)
    return plain, *collinearity.orthonormaliser(raw[plain], outline.formula.intercept)


def _are_repeats(columns: Array, orthonormal: Array) -> Array:
    left = columns - columns @ orthonormal.T @ orthonormal
    own = namespace(left).linalg.norm(left, axis=1)
    return (own <= collinearity.least_own_size(columns, intercept=False)).all()
