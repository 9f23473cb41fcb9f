"""Small functions that run inside a trace as they are, and on NumPy arrays as compiled kernels."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax.tree_util import PyTreeDef
from jaxtyping import PyTree

from jaxsel.compiling.executables import Request, executable
from jaxsel.compiling.identity import call_key
from jaxsel.compiling.options import Optimisation
from jaxsel.compiling.programs import Program, any_traced
from jaxsel.compiling.settings import beside_numpy
from jaxsel.stacked import lanes
from jaxsel.stacked.array import Stacked, values_of

MANY_ROWS = 20_000  # from here on, a fit wins back the time that optimised code takes to compile
_CLIMBS = 8.0  # over that many rows: the work that wins it back in a stack
_SMALL_TILE = 256  # rows that cost about as much as the call itself
LARGE_TILE = 4096  # their temporaries still fit the processor's cache


def is_traced(tree: PyTree) -> bool:
    return any_traced(jax.tree.leaves(tree))


class Kernel(Program):
    """A program that is quick to compile, and returns NumPy arrays."""

    level = Optimisation.NONE

    def prepare(self, *arguments: PyTree) -> None:
        with beside_numpy():
            super().prepare(*arguments)

    def _run(self, leaves: list[Any], structure: PyTreeDef) -> PyTree:
        with beside_numpy():
            code = executable(self._request(leaves, structure))
            return jax.tree.unflatten(code.result, map(np.array, code.run(*leaves)))


@dataclass(frozen=True)
class RowKernel(Program):
    """A kernel that is compiled for a tile of rows, and run over as many tiles as it takes."""

    total_rows: int = 0

    def among(self, total_rows: int) -> "RowKernel":
        """The kernel for calls on blocks of so many rows in all, which choose its code."""
        return RowKernel(self.call, total_rows)

    def __call__(self, *arguments: PyTree) -> PyTree:
        leaves, structure = jax.tree.flatten(arguments)
        if Stacked not in map(type, leaves):
            return super().__call__(*arguments)
        kernel, rows, joined = self._end_to_end(leaves)
        found = kernel(*jax.tree.unflatten(structure, joined))
        by_lane = jax.tree.map(
            lambda x: x.reshape(*x.shape[:-1], lanes.active().count, rows), found
        )
        return jax.tree.map(lambda x: Stacked(np.moveaxis(x, -2, 0)), by_lane)

    def prepare(self, *arguments: PyTree) -> None:
        kernel, (leaves, structure) = self, jax.tree.flatten(arguments)
        if lanes.in_stack():
            kernel, _, leaves = self._end_to_end(leaves)
        with beside_numpy():
            Program.prepare(kernel, *jax.tree.unflatten(structure, leaves))

    def _end_to_end(self, leaves: list[Any]) -> tuple["RowKernel", int, list[Any]]:
        """For a stack: the kernel, the rows of a lane, and the leaves with all lanes' rows."""
        rows = _count_rows([leaf for leaf in leaves if np.ndim(leaf)])

        def joined(leaf: Any) -> Any:
            if not np.ndim(leaf):
                return leaf.values.repeat(rows) if type(leaf) is Stacked else leaf
            return np.moveaxis(values_of(leaf), 0, -2).reshape(*leaf.shape[:-1], -1)

        own = max(rows, self.total_rows)
        total = max(own, int(own * lanes.active().climbs / _CLIMBS))
        return self.among(total), rows, list(map(joined, leaves))

    def _tile_length(self, count: int) -> int:
        return _SMALL_TILE if (self.total_rows or count) < MANY_ROWS else LARGE_TILE

    def _request(self, leaves: list[Any], structure: PyTreeDef) -> Request:
        arrays = [leaf if hasattr(leaf, "shape") else np.asarray(leaf) for leaf in leaves]
        tile = self._tile_length(_count_rows(arrays))
        layouts = tuple((a.shape and (*a.shape[:-1], tile), a.dtype, None) for a in arrays)
        level = Optimisation.NONE if tile == _SMALL_TILE else Optimisation.LIGHT
        return Request(self.call, structure, layouts, level)

    def _run(self, leaves: list[Any], structure: PyTreeDef) -> PyTree:
        with beside_numpy():
            return self._over_tiles(list(map(np.asarray, leaves)), structure)

    def _over_tiles(self, arrays: list[np.ndarray], structure: PyTreeDef) -> PyTree:
        count = _count_rows(arrays)
        code = executable(self._request(arrays, structure))
        if not count:
            empty = [np.empty((*out.shape[:-1], 0), out.dtype) for out in code.run.out_info]
            return jax.tree.unflatten(code.result, empty)
        tile = self._tile_length(count)
        # All tiles start before the first is awaited: waking XLA's thread costs as much as a tile.
        tiles = [
            code.run(*[_tile(start, tile, array) for array in arrays])
            for start in range(0, count, tile)
        ]
        results = [_joined(parts, count) for parts in zip(*tiles, strict=True)]
        return jax.tree.unflatten(code.result, results)


def kernel(function: Callable[..., PyTree], *static: Hashable) -> Kernel:
    """`function(*static, *arrays)` for small arrays whose shapes do not follow from the data."""
    return Kernel(call_key(function, *static))


def rowwise(function: Callable[..., PyTree], *static: Hashable) -> RowKernel:
    """`function(*static, *arrays)` that works row by row, for any number of rows.

    An argument's leaf is a scalar, or has the rows on its last axis, as every leaf of the result
    does. The kernel sees tiles of one length, so one compilation serves all data. A call with
    `MANY_ROWS` or more has a second one, of optimised code.
    """
    return RowKernel(call_key(function, *static))


def _count_rows(arrays: list[np.ndarray]) -> int:
    counts = {array.shape[-1] for array in arrays if array.shape}
    if len(counts) != 1:
        raise ValueError(f"A row kernel needs one number of rows, but got {sorted(counts)}.")
    return counts.pop()


def _tile(start: int, length: int, values: np.ndarray) -> np.ndarray:
    """So many rows from `start` on. The last row is repeated, as zeros may not be valid."""
    if not values.ndim:
        return values
    rows = values[..., start : start + length]
    if rows.shape[-1] == length:
        return rows
    padded = np.empty((*rows.shape[:-1], length), rows.dtype)
    padded[..., : rows.shape[-1]] = rows
    padded[..., rows.shape[-1] :] = rows[..., -1:]
    return padded


def _joined(tiles: Sequence[jax.Array], count: int) -> np.ndarray:
    """The first so many rows."""
    *full, last = map(np.asarray, tiles)
    return np.concatenate([*full, last[..., : count - len(full) * last.shape[-1]]], axis=-1)
