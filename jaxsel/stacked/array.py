"""An array for each lane, which behaves as the array of one.

It supports what pure array code needs. Whatever would need its values in Python, such as `if` or
`np.array`, raises a `TypeError`, as it does in traced JAX code.
"""

import functools
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NoReturn, TypeVar

import jax
import numpy as np
from jaxtyping import PyTree

from jaxsel.stacked.lanes import active, alone

Function = TypeVar("Function", bound=Callable[..., Any])

_ALL = slice(None)
_BASIC = (slice, type(None), type(...))


def _rank(operand: Any) -> int:
    return 0 if type(operand) in (float, int, bool, type(None)) else np.ndim(operand)


def _aligned(operands: Sequence[Any]) -> list[Any]:
    """Their values, in shapes that broadcast as each lane's would."""
    rank = max([x.ndim if hasattr(x, "ndim") else _rank(x) for x in operands])
    return [x.of_rank(rank) if type(x) is Stacked else x for x in operands]


def _elementwise(function: Callable[..., Any]) -> Callable[..., "Stacked"]:
    return lambda *operands, **options: Stacked(function(*_aligned(operands), **options))


def _operators(function: Callable[[Any, Any], Any]) -> tuple[Any, Any]:
    """An operator, and its reflection."""

    def forward(self: "Stacked", other: Any) -> "Stacked":
        if type(other) is Stacked and other.ndim == self.ndim:
            return Stacked(function(self.values, other.values))
        if type(other) in (float, int):
            return Stacked(function(self.values, other))
        return Stacked(function(*_aligned((self, other))))

    return forward, lambda self, other: Stacked(function(*_aligned((other, self))))


def _shifted(axis: int) -> int:
    return axis + (axis >= 0)


def _along_axis(name: str) -> Callable[..., "Stacked"]:
    """A reduction or a running sum."""

    def method(self: "Stacked", axis: int | None = None) -> "Stacked":
        if axis is None:
            self, axis = self if self.ndim == 1 else self.ravel(), 0
        return Stacked(getattr(self.values, name)(axis=_shifted(axis)))

    return method


def _product(left: Any, right: Any) -> "Stacked":
    if left.ndim == right.ndim == 1:
        return Stacked(np.vecdot(*_aligned((left, right))))
    if right.ndim == 1:
        return Stacked(np.matmul(*_aligned((left, right[:, None])))[..., 0])
    if left.ndim == 1:
        return Stacked(np.matmul(*_aligned((left[None], right)))[..., 0, :])
    return Stacked(np.matmul(*_aligned((left, right))))


class Stacked:
    """`values` has the active lanes on its first axis, which `shape` and all methods hide."""

    __slots__ = ("_lanes", "_some", "_some_lanes", "_values", "ndim")

    def __init__(self, values: np.ndarray) -> None:
        self._values = self._some = values
        self._lanes = self._some_lanes = active()
        self.ndim = values.ndim - 1

    @property
    def values(self) -> np.ndarray:
        """Inside a branch or a loop, only those of the lanes that are in it."""
        if (lanes := active()) is self._lanes:
            return self._values
        if lanes is not self._some_lanes:
            self._some, self._some_lanes = self._values[lanes.within(self._lanes)], lanes
        return self._some

    def of_rank(self, rank: int) -> np.ndarray:
        """The values, with axes of length one in front of each lane's own."""
        return self.values if rank == self.ndim else self.values[_ALL, *[None] * (rank - self.ndim)]

    @property
    def shape(self) -> tuple[int, ...]:
        return self._values.shape[1:]

    @property
    def dtype(self) -> np.dtype:
        return self._values.dtype

    @property
    def T(self) -> "Stacked":
        return Stacked(self.values.transpose(0, *range(self.ndim, 0, -1)))

    def __len__(self) -> int:
        return self._values.shape[1]

    def __iter__(self) -> Iterator["Stacked"]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, key: Any) -> "Stacked":
        return Stacked(self.values[_places(key)])

    def __bool__(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("This value differs between the data sets of a stack.")

    __array__ = __bool__

    __add__, __radd__ = _operators(operator.add)
    __sub__, __rsub__ = _operators(operator.sub)
    __mul__, __rmul__ = _operators(operator.mul)
    __truediv__, __rtruediv__ = _operators(operator.truediv)
    __floordiv__, __rfloordiv__ = _operators(operator.floordiv)
    __pow__, __rpow__ = _operators(operator.pow)
    __and__, __rand__ = _operators(operator.and_)
    __or__, __ror__ = _operators(operator.or_)
    __lt__, __gt__ = _operators(operator.lt)
    __le__, __ge__ = _operators(operator.le)
    __eq__, __ne__ = _operators(operator.eq)[0], _operators(operator.ne)[0]
    __matmul__ = _product

    def __rmatmul__(self, other: Any) -> "Stacked":
        return _product(other, self)

    def __neg__(self) -> "Stacked":
        return Stacked(-self.values)

    def __invert__(self) -> "Stacked":
        return Stacked(~self.values)

    def __abs__(self) -> "Stacked":
        return Stacked(abs(self.values))

    sum, mean, cumsum = map(_along_axis, ("sum", "mean", "cumsum"))
    min, max, argmin, argmax = map(_along_axis, ("min", "max", "argmin", "argmax"))
    any, all = map(_along_axis, ("any", "all"))

    def clip(self, low: Any, high: Any) -> "Stacked":
        return Stacked(np.clip(*_aligned((self, low, high))))

    def astype(self, dtype: Any) -> "Stacked":
        return Stacked(self.values.astype(dtype))

    def reshape(self, *shape: int) -> "Stacked":
        return Stacked(self.values.reshape(active().count, *shape))

    def ravel(self) -> "Stacked":
        return self.reshape(-1)

    def diagonal(self) -> "Stacked":
        return Stacked(self.values.diagonal(axis1=1, axis2=2))

    def trace(self) -> "Stacked":
        return self.diagonal().sum()

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        if method != "__call__" or (ufunc.signature and ufunc is not np.matmul):
            return NotImplemented
        options.pop("out", None)  # `plain += stacked` gives a new array, as it would in JAX
        if ufunc is np.matmul:
            return _product(*operands)
        return Stacked(ufunc(*_aligned(operands), **options))

    def __array_function__(self, function: Any, _: object, arguments: Any, options: Any) -> Any:
        """A function without a rule is slower, and just as right."""
        return (_RULES.get(function) or lane_by_lane(function))(*arguments, **options)


def values_of(array: Any) -> np.ndarray:
    """With the lanes on the first axis, also for an array that they share."""
    if type(array) is Stacked:
        return array.values
    return np.broadcast_to(array, (active().count, *np.shape(array)))


def is_stacked(tree: PyTree) -> bool:
    return Stacked in map(type, jax.tree.leaves(tree))


def lane_by_lane(function: Function) -> Function:
    """Let a function of plain arrays take stacked ones too, by calling it for each lane."""

    @functools.wraps(function)
    def call(*arguments: PyTree, **options: Any) -> PyTree:
        leaves, structure = jax.tree.flatten(arguments)
        if Stacked not in map(type, leaves):
            return function(*arguments, **options)
        columns = [x.values if type(x) is Stacked else [x] * active().count for x in leaves]
        given = [jax.tree.unflatten(structure, own) for own in zip(*columns, strict=True)]
        each = alone(lambda: [function(*own, **options) for own in given])
        return jax.tree.map(lambda *lanes: Stacked(np.array(lanes)), *each)

    return call  # type: ignore[return-value]


def _places(key: Any) -> tuple[Any, ...]:
    """The index into `values` for one into a lane's array. Only its first part may be stacked."""
    first, *rest = parts = key if type(key) is tuple else (key,)
    if type(first) is Stacked:
        if first.dtype == bool or not all(isinstance(part, _BASIC) for part in rest):
            raise TypeError("A stacked index must be whole numbers, with only slices after it.")
        lanes = np.arange(active().count).reshape(-1, *[1] * first.ndim)
        return lanes, first.values, *rest
    picks = [part for part in parts if not isinstance(part, _BASIC)]
    if len(picks) > 1 and any(map(_rank, picks)):  # NumPy might put their axis before the lanes
        raise TypeError("A stacked array takes one array of indices at a time.")
    return _ALL, *parts


def with_values(array: Any, key: Any, new: Any) -> Stacked:
    """A copy of the array with `new` at `key`. Any of the three may be stacked."""
    changed, places = values_of(array).copy(), _places(key)
    rank = changed[places].ndim - 1
    changed[places] = new.of_rank(rank) if type(new) is Stacked else new
    return Stacked(changed)


def _joining(function: Callable[..., np.ndarray]) -> Callable[..., Stacked]:
    return lambda arrays, axis=0: Stacked(function(list(map(values_of, arrays)), _shifted(axis)))


def _take(array: Any, indices: Any, axis: int) -> Stacked:
    if axis != -1 or indices.ndim != 1:
        return lane_by_lane(np.take)(array, indices, axis)
    each = zip(values_of(array), values_of(indices), strict=True)
    return Stacked(np.array([own.take(places, axis=-1) for own, places in each]))


def _tile(array: Stacked, repeats: tuple[int, ...]) -> Stacked:
    return Stacked(np.tile(array.of_rank(max(array.ndim, len(repeats))), repeats))


def _full_like(array: Stacked, value: Any) -> Stacked:
    return Stacked(np.full((active().count, *array.shape), value, array.dtype))


_RULES: dict[Callable[..., Any], Callable[..., Any]] = {
    np.ndim: operator.attrgetter("ndim"),
    np.shape: operator.attrgetter("shape"),
    np.transpose: operator.attrgetter("T"),
    np.where: _elementwise(np.where),
    np.nan_to_num: _elementwise(np.nan_to_num),
    np.argmin: Stacked.argmin,
    np.argmax: Stacked.argmax,
    np.argsort: lambda array, stable=None: Stacked(np.argsort(array.values, stable=stable)),
    np.lexsort: lambda keys: Stacked(np.lexsort(list(map(values_of, keys)))),
    np.stack: _joining(np.stack),
    np.concatenate: _joining(np.concatenate),
    np.repeat: lambda array, count, axis: Stacked(array.values.repeat(count, _shifted(axis))),
    np.take: _take,
    np.tile: _tile,
    np.full_like: _full_like,
    np.zeros_like: functools.partial(_full_like, value=0),
    np.ones_like: functools.partial(_full_like, value=1),
}
