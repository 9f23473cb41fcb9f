"""Whole programs, as optimised code for the shapes that they are called with."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
from jax.tree_util import PyTreeDef
from jaxtyping import PyTree

from jaxsel.compiling.executables import Request, executable, layout_of, start_compiling
from jaxsel.compiling.identity import call_key
from jaxsel.compiling.options import Optimisation
from jaxsel.compiling.recent import Key
from jaxsel.compiling.settings import own_settings


def any_traced(leaves: Iterable[object]) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in leaves)


@dataclass(frozen=True)
class Program:
    """`function(*static, *arguments)` in float64. Inside a trace it is simply called.

    Making one compiles nothing: equal functions and static arguments share their code.
    """

    call: Key  # the function, and then its static arguments

    level: ClassVar[Optimisation] = Optimisation.FULL

    def __call__(self, *arguments: PyTree) -> PyTree:
        leaves, structure = jax.tree.flatten(arguments)
        if any_traced(leaves):
            function, *static = self.call.parts
            return function(*static, *arguments)
        with own_settings():
            return self._run(leaves, structure)

    def prepare(self, *arguments: PyTree) -> None:
        """Start to compile for arguments like these on another thread, and return at once."""
        leaves, structure = jax.tree.flatten(arguments)
        if not any_traced(leaves):
            start_compiling(self._request(leaves, structure))

    def memory(self, *arguments: PyTree) -> int:
        """The bytes that XLA plans for one call: arguments, result and temporaries.

        The arguments may be `ShapeDtypeStruct`s. This compiles the code that a call would use.
        """
        run = executable(self._request(*jax.tree.flatten(arguments))).run
        plan = run.memory_analysis()
        if plan is None:  # The backend does not say, so count what is known.
            arrays = jax.tree.leaves((run.in_avals, run.out_info))
            return sum(array.size * array.dtype.itemsize for array in arrays)
        held = plan.argument_size_in_bytes + plan.output_size_in_bytes - plan.alias_size_in_bytes
        return int(held + plan.temp_size_in_bytes)

    def _request(self, leaves: list[Any], structure: PyTreeDef) -> Request:
        layouts = tuple(map(layout_of, leaves))
        return Request(self.call, structure, layouts, self.level)

    def _run(self, leaves: list[Any], structure: PyTreeDef) -> PyTree:
        code = executable(self._request(leaves, structure))
        return jax.tree.unflatten(code.result, code.run(*leaves))


def compiled(function: Callable[..., PyTree], *static: Hashable) -> Program:
    """`function(*static, *arrays)` as optimised code for the shapes that it is called with."""
    return Program(call_key(function, *static))
