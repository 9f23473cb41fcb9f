"""Code for one data set gives on a stack what it gives in a loop."""

import numpy as np
import pytest

from jaxsel.engine import linalg
from jaxsel.engine.arrays import choose, cond, fold, iterate, put
from jaxsel.stacked.control import in_groups, together

SHARED = np.arange(12.0).reshape(3, 4)

# Each takes a matrix (4, 4), a vector (4,) and a number. With four lanes too, a lane axis that is
# taken for another gives wrong values and no error.
OPERATIONS = {
    "broadcasting": lambda m, v, x: (m * v - x) / (2 + v[:, None] ** 2) + SHARED[0],
    "reflection": lambda m, v, x: 1 - SHARED / x + 2**v,
    "logic": lambda m, v, x: ~(v > 0) & (m <= x) | (m == v) | (SHARED[1] != x),
    "products": lambda m, v, x: m @ v + v @ m + v @ v + (SHARED @ m @ m.T)[1] + SHARED[2] @ m,
    "stacks of products": lambda m, v, x: np.stack([m, 2 * m]) @ m[:2, :, None],
    "reductions": lambda m, v, x: m.sum() + m.max(axis=0) + m.min(1) + v.mean() + v.cumsum(),
    "shapes": lambda m, v, x: m.T.ravel().reshape(2, 8)[:, ::2] + m.diagonal() + m.trace(),
    "fixed indices": lambda m, v, x: m[:, np.array([True, False, True, True])][1:, -1],
    "own indices": lambda m, v, x: m[np.argsort(v)][np.argmax(v), 1:] + v[v.argmin()],
    "take": lambda m, v, x: np.take(m, np.argsort(v)[:3], axis=-1),
    "joining": lambda m, v, x: np.concatenate([m, SHARED, np.tile(v, (2, 1))]),
    "where": lambda m, v, x: np.where(v > 0, m, x).clip(v, 1) + np.ones_like(v),
    "no rule": lambda m, v, x: np.diag(v) + np.triu(m),
    "put": lambda m, v, x: put(put(m, v.argmax(), x), 0, v) + put(SHARED[0], v.argmin(), x),
    "linear algebra": lambda m, v, x: linalg.solve(linalg.cholesky(linalg.add_diagonal(m, 2)), v),
    "choose": lambda m, v, x: choose(x > 0, (m, 1.0), (m.T, x))[0],
    "branches": lambda m, v, x: cond(
        x > 0, lambda: cond(v[0] > 0, lambda: m, lambda: -m), lambda: np.eye(4)
    ),
    "loop": lambda m, v, x: iterate(lambda c: c @ c < 99, lambda c: 2 * c + x, v, np),
    "fold": lambda m, v, x: fold(v.argmax(), lambda i, total: total + m[i], np.zeros(4), np),
}


def lanes():
    rng = np.random.default_rng(0)
    numbers = np.array([0.5, -1.0, 2.0, 1.5])
    return list(zip(rng.normal(size=(4, 4, 4)), rng.normal(size=(4, 4)), numbers, strict=True))


@pytest.mark.parametrize("name", OPERATIONS)
def test_a_stack_equals_a_loop(name):
    operation = OPERATIONS[name]
    expected = [operation(*own) for own in lanes()]
    np.testing.assert_allclose(together(operation, lanes(), 1), expected, rtol=1e-12)


def test_groups_cover_all_lanes():
    found = together(lambda m, v, x: in_groups(lambda: m @ v, 3), lanes(), 1)
    np.testing.assert_allclose(found, [m @ v for m, v, _ in lanes()], rtol=1e-12)


def escape(m, v, x):
    kept = []
    cond(x > 0, lambda: kept.append(2 * v), lambda: None)
    return kept[0] + v


@pytest.mark.parametrize(
    "operation",
    [
        lambda m, v, x: 1 if x > 0 else 0,
        lambda m, v, x: np.array([x, x]),
        lambda m, v, x: v[v > 0],
        lambda m, v, x: m[None][0, :, np.arange(2)],
        escape,
    ],
)
def test_what_a_stack_cannot_do_is_refused(operation):
    with pytest.raises(TypeError):
        together(operation, lanes(), 1)
