"""Ask many fits of one model the same question.

A method of a fit can say how it is computed for many. One that does not, such as a subclass's
override, is called on each fit in turn. Either way the answers are those of the single fits.
"""

import functools
import inspect
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

from jaxsel.data.table import Table
from jaxsel.errors import JaxselError, attempt
from jaxsel.execution.progress import progress_bar
from jaxsel.execution.runner import Execution, Job, run_jobs
from jaxsel.execution.session import computing
from jaxsel.inference.grids import Grid
from jaxsel.notices import warn, warn_once, withheld

Method = TypeVar("Method", bound=Callable[..., Any])
Answer = TypeVar("Answer")
Fits = Mapping[int, Any]  # by their positions in a batch

_ROWS_AT_ONCE = 1 << 16  # whose designs are in memory together
_FITS_AT_ONCE = 256

_tabulators: dict[Callable[..., Any], Callable[..., list[Grid]]] = {}
_jobs: dict[Callable[..., Any], Callable[[Any], Job[Any]]] = {}


def in_bulk(function: Callable[..., list[Grid]]) -> Callable[[Method], Method]:
    """Mark a method whose tables `function` gives for a list of fits.

    It gets those arguments that it names, with the method's defaults.
    """

    def mark(method: Method) -> Method:
        _tabulators[method] = function
        return method

    return mark


def as_job(function: Callable[[Any], Job[Any]]) -> Callable[[Method], Method]:
    """Mark a method that only runs the job which `function` makes of its fit."""

    def mark(method: Method) -> Method:
        _jobs[method] = function
        return method

    return mark


def _method(fits: Fits, name: str) -> Callable[..., Any]:
    kind = type(next(iter(fits.values())))
    if not callable(method := getattr(kind, name, None)):
        raise JaxselError(f"A {kind.__name__} has no {name}, so a batch of them has none.")
    return method


def _tabulator(
    method: Callable[..., Any], arguments: Mapping[str, Any]
) -> Callable[[Sequence[Any]], list[Grid]]:
    bound, function = inspect.signature(method).bind(None, **arguments), _tabulators.get(method)
    taken = list(inspect.signature(function).parameters)[1:] if function else []
    if function is None or not set(arguments) <= set(taken):
        return lambda fits: [Grid.of(method(fit, **arguments)) for fit in fits]
    bound.apply_defaults()
    return functools.partial(function, **{name: bound.arguments[name] for name in taken})


def _groups(fits: Fits, arguments: Mapping[str, Any]) -> Iterator[list[int]]:
    """Each fit reads any table among the arguments, or else at most its own rows."""
    given = [len(value) for value in arguments.values() if isinstance(value, Table)]
    waiting = iter(fits)
    for first in waiting:
        rows = given[0] if given else getattr(fits[first], "nobs", 1)
        yield [first, *itertools.islice(waiting, min(_ROWS_AT_ONCE // (rows + 1), _FITS_AT_ONCE))]


def _answered(
    found: Mapping[int, Answer | JaxselError], name: str, total: int
) -> dict[int, Answer]:
    """After one warning for the fits that refuse. If all do, the question is at fault."""
    refusals = {index: own for index, own in found.items() if isinstance(own, JaxselError)}
    if len(refusals) == len(found):
        raise next(iter(refusals.values()))
    warn_once(((i, {f"give no {name}": str(error)}) for i, error in refusals.items()), total)
    return {index: own for index, own in found.items() if not isinstance(own, JaxselError)}


def tables(fits: Fits, name: str, arguments: Mapping[str, Any], total: int) -> dict[int, Grid]:
    """What the method of this name gives for each fit. `total` counts the failed fits too."""
    function, found = _tabulator(_method(fits, name), arguments), dict[int, Grid | JaxselError]()
    with withheld() as heard, computing(), progress_bar(len(fits), None) as bar:
        for group in _groups(fits, arguments):
            grids = attempt(function, [fits[index] for index in group])
            if isinstance(grids, JaxselError):
                found |= {i: attempt(lambda fit: function([fit])[0], fits[i]) for i in group}
            else:
                found |= dict(zip(group, grids, strict=True))
            bar.advance(len(group))
    if heard:
        warn("The fits give several warnings. The first: " * (len(set(heard)) > 1) + heard[0])
    return _answered(found, name, total)


def results(fits: Fits, name: str, how: Execution, total: int) -> dict[int, Any]:
    """What a method without arguments returns for each fit."""
    method, each = _method(fits, name), list(fits.values())
    if method in _jobs:
        found = run_jobs(lambda index: _jobs[method](each[index]), len(each), how)
    else:
        found = [attempt(method, fit) for fit in each]
    return _answered(dict(zip(fits, found, strict=True)), name, total)
