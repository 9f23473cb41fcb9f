"""The data sets of one setting. Each depends only on the seed, the setting and its number."""

import functools
import inspect
import json
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, PyTree

from jaxsel.compiling.kernels import kernel
from jaxsel.compiling.programs import compiled
from jaxsel.compiling.settings import own_settings
from jaxsel.data.table import Table
from jaxsel.errors import JaxselError
from jaxsel.execution.lanes import Stage
from jaxsel.models.fingerprints import checksum, moments
from jaxsel.studies.recorded import Operations, Recorded

Data = dict[str, Array]

_NOT_TRACED = (TypeError, ValueError, LookupError)  # the host either manages, or raises them again
_MOST_AT_ONCE, _CELLS_AT_ONCE = 10, 1 << 17  # replicates in one call of compiled code
_MANY_CELLS = 1e7  # in a whole study: optimised code then wins back its longer compilation


def traces(stage: Stage, argument: Any) -> bool:
    try:
        jax.eval_shape(lambda x: stage(x), argument)
    except _NOT_TRACED:
        return False
    return True


def _keys(seed: Array, code: Array, number: Array) -> Array:
    """The data of two keys: one for the design, and one for the estimators."""
    key = jax.random.fold_in(jax.random.key(seed), code)
    return jax.random.key_data(jax.random.split(jax.random.fold_in(key, number)))


def _generate(
    operations: Operations, numbers: PyTree, origin: tuple[Array, Array], replicate: Array
) -> tuple[Data, Array]:
    data_key, fit_key = _keys(*origin, replicate)
    return operations(numbers, data_key), fit_key


def _generate_many(
    operations: Operations, numbers: PyTree, origin: tuple[Array, Array], replicates: Array
) -> tuple[Data, Array]:
    return jax.lax.map(functools.partial(_generate, operations, numbers, origin), replicates)


class Source:
    """`total` is the number of data sets in the whole study."""

    description = "design of the study"

    def __init__(
        self, design: Callable[..., Any], seed: int, values: Mapping[str, Any], total: int = 1
    ) -> None:
        self._design, self._values, self._total = design, values, total
        code = zlib.crc32(json.dumps(values, sort_keys=True).encode())
        self._origin: Any = np.int64(seed), np.uint32(code)
        self._wants_rng = next(iter(inspect.signature(design).parameters), "") == "rng"
        self._recorded = None if self._wants_rng else self._record()
        self.generate = Stage(Source._generate, (self,)) if self._recorded else None
        """From a replicate's number to its columns and its estimators' key, in compiled code."""

    def _record(self) -> Recorded | None:
        def columns(key: Array) -> Data:
            return dict(self._design(jax.random.wrap_key_data(key), **self._values))

        try:
            with own_settings():
                return Recorded.of(columns)
        except _NOT_TRACED:
            return None

    def _generate(self, number: Array) -> tuple[Data, Array]:
        assert self._recorded is not None
        return _generate(self._recorded.operations, self._recorded.numbers, self._origin, number)

    @functools.cached_property
    def _cells(self) -> int:
        assert self._recorded is not None
        return max(sum(column.size for column in jax.tree.leaves(self._recorded.shapes)), 1)

    @property
    def _at_once(self) -> int:
        return int(np.clip(_CELLS_AT_ONCE // self._cells, 1, _MOST_AT_ONCE))

    def _generated(self, numbers: Sequence[int]) -> Iterator[tuple[Data, np.ndarray]]:
        own, size = self._recorded, self._at_once
        assert own is not None
        quick = own.continuous and self._cells * self._total < _MANY_CELLS
        program = (kernel if quick else compiled)(_generate_many, own.operations)
        for start in range(0, len(numbers), size):
            part = np.array(numbers[start : start + size], np.uint32)
            data, keys = jax.device_get(program(own.numbers, self._origin, np.resize(part, size)))
            for lane in range(len(part)):
                yield {name: column[lane] for name, column in data.items()}, keys[lane]

    @functools.cached_property
    def _first(self) -> list[tuple[Data, np.ndarray]]:
        """These are asked for several times: to plan, to mark a folder, and to be fitted."""
        return list(self._generated(range(self._at_once)))

    def many(self, numbers: Sequence[int]) -> list[tuple[Any, np.ndarray]]:
        """For each replicate, what the design returns and the estimators' key."""
        if self._recorded is None:
            return list(map(self._on_host, numbers))
        later = self._generated([number for number in numbers if number >= self._at_once])
        return [self._first[n] if n < self._at_once else next(later) for n in numbers]

    def _on_host(self, number: int) -> tuple[Any, np.ndarray]:
        data_key, fit_key = kernel(_keys)(*self._origin, np.uint32(number))
        make = np.random.default_rng if self._wants_rng else jax.random.wrap_key_data
        return self._design(make(data_key), **self._values), fit_key

    def data(self, number: int) -> tuple[Any, np.ndarray]:
        """What the design returns, and the estimators' key."""
        return self.many([number])[0]

    def replicates(self, numbers: Sequence[int]) -> Callable[[int], tuple[Table, np.ndarray]]:
        """From a position in `numbers` to that replicate's table and key."""
        made = self.many(numbers) if self._recorded else None

        @functools.cache
        def replicate(lane: int) -> tuple[Table, np.ndarray]:
            data, key = made[lane] if made else self.data(numbers[lane])
            return Table.of(data), key

        return replicate

    def table(self, number: int) -> Table:
        return Table.of(self.data(number)[0])


def fingerprint(table: Table, with_labels: bool = False) -> dict[str, list[float]]:
    """Two moments of each column, which tell designs apart."""
    found = {}
    for name in table.names:
        try:
            column = table.column(name)
        except JaxselError:
            continue
        found[str(name)] = moments(column if isinstance(column, np.ndarray) else column.codes)
        if with_labels and hasattr(column, "categories"):
            found[str(name)] += checksum(list(map(str, column.categories)))
    return found
