"""The loop whose slowest lanes finish apart, on a count-down whose steps are known."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxsel.engine import stragglers


def count_down(start, stride, shared, xp=jnp):
    """How many steps it takes, and a sum that reads a value which all lanes share."""

    def step(carry):
        left, steps, total = carry
        return left - stride, steps + 1, total + shared * left

    return stragglers.iterate_unevenly(lambda carry: carry[0] > 0, step, (start, 0, 0.0), xp)


@pytest.mark.parametrize("lanes", [5, 32, 100])
def test_each_lane_gets_what_it_would_alone(lanes, x64):
    rng = np.random.default_rng(lanes)
    starts, strides = rng.integers(0, 60, lanes), rng.integers(1, 4, lanes)
    alone = [count_down(*lane, 0.5, np) for lane in zip(starts, strides, strict=True)]
    together = jax.jit(jax.vmap(count_down, (0, 0, None)))(starts, strides, 0.5)
    np.testing.assert_array_equal(np.transpose(together), alone)


def test_lanes_may_share_their_start_and_be_nested(x64):
    starts, strides = np.array([7, 30]), 1 + np.arange(40)
    inner = jax.vmap(count_down, (None, 0, None))
    steps = jax.jit(jax.vmap(inner, (0, None, None)))(starts, strides, 0.5)[1]
    np.testing.assert_array_equal(steps, np.ceil(starts[:, None] / strides))


def test_a_slow_lane_holds_back_only_the_stragglers(x64):
    widths = []

    def less_one(left):
        widths.append(left.size)
        return np.asarray(left) - 1

    def run(start):
        def step(left):
            return jax.pure_callback(less_one, left, left, vmap_method="expand_dims")

        return stragglers.iterate_unevenly(lambda left: left > 0, step, start, jnp)

    starts = np.where(np.arange(64) == 20, 50, 10)
    assert not np.any(jax.jit(jax.vmap(run))(starts))
    assert widths == [64] * 10 + [stragglers.stragglers_among(64)] * 40
