"""The copula likelihood in its extremes, against each textbook ∂C/∂v in 600 digits."""

import functools
import itertools

import jax
import mpmath as mp
import numpy as np
import pytest

from jaxsel import copulas, margins
from jaxsel.likelihoods import CopulaLikelihood, Row
from jaxsel.margins import links


def gumbel(u, v, t):
    x, y = -mp.log(u), -mp.log(v)
    a = (x**t + y**t) ** (1 / t)
    return mp.exp(-a) * (y / a) ** (t - 1) / v


def joe(u, v, t):
    a, b = (1 - u) ** t, (1 - v) ** t
    return (a + b - a * b) ** (1 / t - 1) * (1 - v) ** (t - 1) * (1 - a)


def plackett(u, v, t):
    s = 1 + (t - 1) * (u + v)
    return (1 - (s - 2 * t * u) / mp.sqrt(s**2 - 4 * t * (t - 1) * u * v)) / 2


def frank(u, v, t):
    return mp.exp(-t * v) * mp.expm1(-t * u) / (mp.expm1(-t) + mp.expm1(-t * u) * mp.expm1(-t * v))


def clayton(u, v, t):
    return v ** (-t - 1) * (u**-t + v**-t - 1) ** (-1 / t - 1)


# Each family at independence and at |τ| = 0.95, or as far as it goes, with θ from its predictor.
FAMILIES = {
    "gaussian": (None, mp.tanh, (1e-9, 3.237, -3.237)),
    "frank": (frank, lambda x: x, (1e-9, 78.3, -78.3)),
    "clayton": (clayton, mp.exp, (-16.0, np.log(38))),
    "clayton90": (lambda u, v, t: 1 - clayton(1 - u, v, t), mp.exp, (-16.0, np.log(38))),
    "gumbel": (gumbel, lambda x: 1 + mp.exp(x), (-16.0, np.log(19))),
    "joe": (joe, lambda x: 1 + mp.exp(x), (-16.0, np.log(37.7))),
    "plackett": (plackett, mp.exp, (1e-9, 7.7, -7.7)),
    "fgm": (lambda u, v, t: u + t * u * (1 - u) * (1 - 2 * v), mp.tanh, (1e-9, 4.0)),
    "amh": (
        lambda u, v, t: u * (1 - t * (1 - u)) / (1 - t * (1 - u) * (1 - v)) ** 2,
        mp.tanh,
        (1e-9, 4.0),
    ),
}


@functools.cache
def ncdf(x, digits):
    """The differences ask for each value many times."""
    return mp.ncdf(x)


def exact(name, a, z, x):
    """log P(selected | y) for selection index a and outcome index z, at y = 0 and σ = 1."""
    conditional, link, _ = FAMILIES[name]
    t = link(x)
    if conditional is None:
        return mp.log(mp.ncdf((a - t * z) / mp.sqrt(1 - t**2)))
    return mp.log(1 - conditional(ncdf(-a, mp.mp.dps), ncdf(-z, mp.mp.dps), t))


def differences(function, point):
    """The value, gradient and Hessian, with a step far below double precision."""
    step, axes = mp.mpf(10) ** -20, np.eye(3, dtype=int)

    def at(move):
        return function(*(mp.mpf(x) + step * int(m) for x, m in zip(point, move, strict=True)))

    centre, up, down = at([0, 0, 0]), [at(e) for e in axes], [at(-e) for e in axes]
    hessian = np.zeros((3, 3))
    for i, j in itertools.combinations_with_replacement(range(3), 2):
        both = at(axes[i] + axes[j]) + at(-axes[i] - axes[j]) + 2 * centre
        hessian[i, j] = hessian[j, i] = (both - up[i] - down[i] - up[j] - down[j]) / (2 * step**2)
    return (
        float(centre),
        [float((a - b) / (2 * step)) for a, b in zip(up, down, strict=True)],
        hessian,
    )


@pytest.mark.parametrize("name", FAMILIES)
def test_value_gradient_and_hessian(name, x64):
    likelihood = CopulaLikelihood(links.probit, margins.get("normal"), copulas.get(name))

    def ours(x):
        eta = {"selection": x[0], "outcome": x[1], "scale": 0.0, "dependence": x[2]}
        return likelihood.log_chance(eta, Row(0.0), True)

    def with_slope(x):
        value, slope = jax.value_and_grad(ours)(x)
        return slope, (value, slope)

    @jax.jit
    def compiled(x):
        hessian, (value, slope) = jax.jacfwd(with_slope, has_aux=True)(x)
        return value, slope, hessian

    compared = 0
    for point in itertools.product((-30.0, 0.5, 30.0), (-30.0, -0.2, 30.0), FAMILIES[name][2]):
        found = jax.device_get(compiled(np.array(point)))
        assert all(np.isfinite(part).all() for part in found), point
        if found[0] < -900 and name != "gaussian":
            continue  # 1 − ∂C/∂v cancels in any affordable precision; the next test covers these
        with mp.workdps(660):
            expected = differences(lambda *x: exact(name, *x), point)
        for ours_, theirs in zip(found, expected, strict=True):
            np.testing.assert_allclose(ours_, theirs, rtol=1e-6, atol=1e-7, err_msg=str(point))
        compared += 1
    assert compared >= 12


@pytest.mark.parametrize("name", ["clayton", "gumbel", "joe"])
def test_chances_too_small_for_a_difference(name, x64):
    """The same reference in 8,000 digits, for the value alone."""
    likelihood = CopulaLikelihood(links.probit, margins.get("normal"), copulas.get(name))
    point = (
        (0.5, 30.0, FAMILIES[name][2][1])
        if name == "clayton"
        else (-30.0, -0.2, FAMILIES[name][2][1])
    )
    eta = dict(zip(("selection", "outcome", "dependence"), point, strict=True)) | {"scale": 0.0}
    found = jax.jit(lambda eta: likelihood.log_chance(eta, Row(0.0), True))(eta)
    assert found < -900
    with mp.workdps(8000):
        assert found == pytest.approx(float(exact(name, *map(mp.mpf, point))), rel=1e-11)
