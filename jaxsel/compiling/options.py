"""How hard the compiler works. The options go to one compilation, never to the process."""

import enum
import threading
from typing import Any

import jax

from jaxsel.compiling.settings import on_cpu

# A fifth of the time to compile, for code that runs two to four times slower.
QUICK: dict[str, Any] = {
    "xla_backend_optimization_level": 0,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 1,  # each part has a fixed cost, and its own maps
}

# A third of the time to compile. A kernel has no loop to gain from more, and runs about as fast.
LIGHT: dict[str, Any] = {
    "xla_backend_optimization_level": 1,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 1,
}


class Optimisation(enum.Enum):
    NONE = enum.auto()
    LIGHT = enum.auto()
    FULL = enum.auto()

    @property
    def options(self) -> dict[str, Any]:
        return {Optimisation.NONE: QUICK, Optimisation.LIGHT: LIGHT}.get(self, {})


_unknown: set[str] = set()
_lock = threading.Lock()


def compile_lowered(lowered: jax.stages.Lowered, level: Optimisation) -> jax.stages.Compiled:
    """Compile, without any option that this XLA refuses: they come and go between releases."""
    with _lock:
        options = {name: value for name, value in level.options.items() if name not in _unknown}
    if not on_cpu():
        options = {}
    while options:
        try:
            return lowered.compile(options)
        except (RuntimeError, ValueError, TypeError) as error:
            refused = {name for name in options if name in str(error)}
        if not refused:  # If the options are not at fault, the error will come again.
            break
        with _lock:
            _unknown.update(refused)
        options = {name: options[name] for name in options if name not in refused}
    return lowered.compile()
