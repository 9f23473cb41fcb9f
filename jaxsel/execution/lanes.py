"""Run one pure function over a stack of data sets, within the memory of the local devices."""

import functools
import sys
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import PyTree

from jaxsel.compiling.programs import Program, any_traced, compiled
from jaxsel.compiling.settings import chosen_device
from jaxsel.errors import is_out_of_memory

_HOST_MEMORY = 1 << 31  # bytes to reckon with where the device does not say, as a CPU does not
_WORKSPACE = 12  # a first guess at a solver's temporaries, as a multiple of its input
_MOST_LANES = 4096


class Stage(NamedTuple):
    """`function(*static, *arrays)`, a pure function. Equal stages share their compiled code."""

    function: Callable[..., PyTree]
    static: tuple[Hashable, ...] = ()

    def __call__(self, *arrays: PyTree) -> PyTree:
        return self.function(*self.static, *arrays)

    @property
    def description(self) -> str:
        """What a wait for its compilation is called."""
        named = (getattr(part, "description", None) for part in self.static)
        return next(filter(None, named), self.function.__name__.strip("_").replace("_", " "))


def bytes_of(tree: PyTree) -> int:
    return sum(getattr(leaf, "nbytes", 8) for leaf in jax.tree.leaves(tree))


def form_of(tree: PyTree) -> Hashable:
    """Equal for trees that can be stacked."""
    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple(getattr(leaf, "shape", ()) for leaf in leaves)


def stack(trees: Sequence[PyTree], lanes: int) -> PyTree:
    """Spare lanes repeat the first tree."""
    return jax.tree.map(
        lambda *leaves: np.array(leaves), *trees, *[trees[0]] * (lanes - len(trees))
    )


def unstack(tree: PyTree, count: int) -> list[PyTree]:
    leaves, structure = jax.tree.flatten(tree)
    lanes = zip(*(np.asarray(leaf)[:count] for leaf in leaves), strict=True)
    return [jax.tree.unflatten(structure, lane) for lane in lanes] if leaves else [tree] * count


class Device(NamedTuple):
    """Each of this process's devices."""

    is_cpu: bool
    free: int  # bytes

    @property
    def budget(self) -> int:
        """The bytes that one call may use: half, as another call may be in flight."""
        return self.free // 2


def devices() -> list[Any]:
    """Those that share the work: the one that `jax.default_device` names, or all local ones."""
    return jax.local_devices() if (chosen := chosen_device()) is None else [chosen]


def device() -> Device:
    """All get equal shares, so the one with the least free memory counts."""
    each = [own.memory_stats() or {} for own in devices()]
    free = min(s.get("bytes_limit", _HOST_MEMORY) - s.get("bytes_in_use", 0) for s in each)
    return Device(devices()[0].platform == "cpu", free)


def power_of_two(most: float) -> int:
    return 1 << (max(int(most), 1).bit_length() - 1)


def lanes_to_hold(bytes_each: int) -> int:
    """How many data sets of this size to give a device at once. `over_lanes` may run fewer."""
    return power_of_two(min(device().budget / (_WORKSPACE * max(bytes_each, 1)), _MOST_LANES))


def _each(stage: Stage, way: str, lanes: PyTree, shared: PyTree) -> PyTree:
    def local(lanes: PyTree, shared: PyTree) -> PyTree:
        def one(lane: PyTree) -> PyTree:
            return stage(*lane, *shared)

        return jax.vmap(one)(lanes) if way == "vmap" else jax.lax.map(one, lanes)

    if len(devices()) == 1 or _count(lanes) % len(devices()):
        return local(lanes, shared)
    mesh, split = Mesh(np.array(devices()), "lanes"), PartitionSpec("lanes")
    sharded = jax.shard_map(
        local, mesh=mesh, in_specs=(split, PartitionSpec()), out_specs=split, check_vma=False
    )
    return sharded(lanes, shared)


def _count(lanes: PyTree) -> int:
    return int(jax.tree.leaves(lanes)[0].shape[0])


class _Room:
    """How many lanes of one stage each device can run at once."""

    lanes: int | None = None


@functools.lru_cache(maxsize=256)
def _room(stage: Stage, form: Hashable) -> _Room:
    return _Room()


def _part(lanes: PyTree, start: int, size: int) -> PyTree:
    count = _count(lanes)
    if size == count:
        return lanes
    chosen = np.minimum(np.arange(start, start + size), count - 1)
    return jax.tree.map(lambda leaf: leaf[chosen], lanes)


class Planned(NamedTuple):
    lanes: int  # on each device
    memory: int  # the bytes that XLA plans for them there


def planned(stage: Stage, lanes: PyTree, shared: PyTree = ()) -> Iterator[Planned]:
    """Ever fewer lanes for one call under `vmap`, from all of them to the first number that fits.

    It needs only shapes. Each step compiles, and the call then uses the last one's code.
    """
    program, budget = compiled(_each, stage, "vmap"), device().budget
    each, part = -(-_count(lanes) // len(devices())), lanes
    while True:
        yield (plan := Planned(each, program.memory(part, shared)))
        if plan.memory <= budget or each == 1:
            return
        each = power_of_two(each * budget / plan.memory)
        size = each * len(devices())
        part = jax.tree.map(
            lambda x, n=size: jax.ShapeDtypeStruct((n, *x.shape[1:]), x.dtype), part
        )


def _in_parts(program: Program, lanes: PyTree, shared: PyTree, size: int) -> PyTree:
    count = _count(lanes)
    parts = [
        jax.block_until_ready(program(_part(lanes, start, size), shared))
        for start in range(0, count, size)
    ]
    if len(parts) == 1:
        return parts[0]
    return jax.tree.map(lambda *leaves: jnp.concatenate(leaves)[:count], *parts)


def over_lanes(stage: Stage, way: str, lanes: PyTree, shared: PyTree = ()) -> PyTree:
    """`stage(*lane, *shared)` for each lane: in turn if `way` is "map", or at once by "vmap".

    Under `vmap` every lane needs its own temporaries. So the lanes are cut into parts for which XLA
    plans no more memory than is free, and into halves of those if the device runs out even so.
    """
    program = compiled(_each, stage, way)
    if way != "vmap" or any_traced(jax.tree.leaves(lanes)):
        return program(lanes, shared)
    count, sharing, room = _count(lanes), len(devices()), _room(stage, form_of(lanes))
    while True:
        each = room.lanes or -(-count // sharing)
        try:
            if room.lanes is None:  # a GPU can run out even here, as XLA tries out its kernels
                *_, (each, _) = planned(stage, lanes, shared)
                room.lanes = each
            return _in_parts(program, lanes, shared, min(each * sharing, count))
        except RuntimeError as error:
            if not is_out_of_memory(error) or each == 1:
                raise
            room.lanes = each // 2
            print(f"Out of device memory: going on with {room.lanes} at once.", file=sys.stderr)
