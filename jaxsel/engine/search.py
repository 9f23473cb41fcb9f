"""Climb from each start in turn, and give up a climb that can find nothing new.

All the climbs on a data set share one loop. Under `vmap`, a lane that ends a climb begins its next
at once, and the few lanes that take longest finish apart from the others.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax

from jaxsel.engine import climb, known, probe, status
from jaxsel.engine.arrays import Array, choose, cond, namespace, put
from jaxsel.engine.derivatives import Evaluation
from jaxsel.engine.known import Profile
from jaxsel.engine.state import HOLDING, PROBING, SMOOTHING, Climb, End, Terrain
from jaxsel.engine.stragglers import iterate_unevenly


class _Search(NamedTuple):
    state: Climb
    run: Array
    ends: End  # one for each start, stacked
    profile: Profile


def _running(search: _Search) -> Array:
    return search.state.status == status.RUNNING


def _follow(terrain: Terrain, search: _Search) -> _Search:
    """Drop the climb if it can find nothing new, and note what it shows of the profile."""
    (state, run, ends, profile), sighting = search, search.state.sighting
    near = (sighting.phase > HOLDING) & (sighting.decrement < climb.NEAR) & (run > 0)
    old = cond(near, lambda: near & known.is_known(terrain, ends, sighting.summit), lambda: near)

    def on_profile() -> tuple[Array, Profile]:
        passed = known.leads_to_known(terrain, profile, sighting)
        return passed, profile.noting(run, sighting, passed | (sighting.decrement < climb.HELD))

    old, profile = cond(sighting.phase == HOLDING, on_profile, lambda: (old, profile))
    dropped = old & (state.status != status.NON_FINITE)
    state = state._replace(status=choose(dropped, status.DROPPED, state.status))
    return _Search(state, run, ends, profile)


def _following(terrain: Terrain, starts: Array, runs: Array, search: _Search) -> Climb:
    """The starts are taken outwards from the first maximum, so each can join the one before."""
    xp, (_, run, ends, profile), dependence = namespace(starts), search, terrain.bounds.dependence
    found, index = ends.status[0] <= status.BOUNDARY, xp.arange(len(starts))
    first = choose(found, ends.coefficients[0], starts[0])
    gaps = abs(starts - first)[:, dependence].sum(axis=1)
    order = xp.argsort(xp.where(index == 0, -1, xp.where(index < runs, gaps, xp.inf)), stable=True)
    start = known.corrected(terrain, profile, starts[order], xp.minimum(run + 1, len(starts) - 1))
    # Under a heavy penalty a coefficient hardly differs between maxima, and is far from its start.
    borrowed = choose(found, ends.log_lambda[0], terrain.log_lambda)
    penalty, size = terrain.penalty(borrowed) * ~dependence, terrain.criterion.size
    start = choose(found, start + (first - start) * penalty / (penalty + size), start)
    return climb.init(terrain, start, borrowed, HOLDING, dependence)


def _next_climb(terrain: Terrain, starts: Array, runs: Array, search: _Search) -> _Search:
    """Record where the climb ended. Then begin the next, or the probe, or leave it ended."""
    xp, (state, run, ends, profile) = namespace(starts), search
    end = End.of(state, terrain.bounds)
    ends = jax.tree.map(lambda every, one: put(every, run, one), ends, end)
    more, doubtful = run + 1 < runs, probe.suspect(terrain, ends)[1].any()
    new = cond(doubtful & ~more, lambda: probe.begin(terrain, ends), lambda: state)
    if len(starts) > 1:
        top = state.sighting._replace(slope=xp.zeros_like(state.sighting.slope))
        profile = profile.noting(len(starts) + run, top, state.status <= status.BOUNDARY)
        now = _Search(state, run, ends, profile)
        new = cond(more, lambda: _following(terrain, starts, runs, now), lambda: new)
    return _Search(new, run + more, ends, profile)


def search(
    terrain: Terrain, evaluate: Callable[[Array], Evaluation], starts: Array, runs: Array
) -> tuple[End, Array]:
    """Climb from the first `runs` starts. All but the first begin with the dependence held.

    Returns the end of each, and a mask of any constant in which the likelihood proved flat.
    """
    xp, most = namespace(starts), len(starts)
    runs = xp.minimum(runs, most)

    def advance(now: _Search) -> _Search:
        state = climb.step(terrain, now.state, evaluate(now.state.trial))
        probing = state.phase == PROBING
        code = cond(probing, lambda: probe.verdict(terrain, now.ends, state), lambda: state.status)
        new = now._replace(state=state._replace(status=code))
        new = _follow(terrain, new) if most > 1 else new
        ended = ~probing & (new.state.status != status.RUNNING)
        return cond(ended, lambda: _next_climb(terrain, starts, runs, new), lambda: new)

    first = climb.init(terrain, starts[0], terrain.log_lambda, SMOOTHING, terrain.bounds.dependence)
    unrun = first._replace(status=xp.int32(status.DROPPED))
    blank = End.of(unrun, terrain.bounds)
    ends = jax.tree.map(lambda field: xp.repeat(field[None], most, axis=0), blank)
    unknown = Profile.unknown(most, first.sighting)
    initial = _Search(choose(runs > 0, first, unrun), xp.int32(0), ends, unknown)
    last, _, ends, _ = iterate_unevenly(_running, advance, initial, xp)

    probed, (best, held) = last.phase == PROBING, probe.suspect(terrain, ends)
    spent = ends.evaluations + (xp.arange(most) == best) * probed * last.evaluations
    return ends._replace(evaluations=spent), held & probed & (last.status == status.SINGULAR)
