"""What every registered margin must satisfy, with SciPy, mpmath and TFP as oracles."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import jaxsel as js
from jaxsel import margins
from jaxsel.compiling.kernels import kernel
from jaxsel.margins import Position, Probability
from jaxsel.numerics import incomplete, logspace
from tests import samples

LEVELS = np.array([1e-9, 1e-3, 0.21, 0.52, 0.93, 1 - 1e-7])


@pytest.mark.parametrize("name", margins.names())
def test_contract(name, x64):
    margin, step = margins.get(name), 1e-5

    def position(x):
        return Position(x[0], x[1], x[2], 12.0 if margin.needs_trials else None, samples.CUTS)

    def both(x, y):
        density, level = margin.log_density(y, position(x)), margin.cdf(y, position(x))
        value = jnp.stack([density, logspace.logit(level)])
        return value, (value, density, level)

    def with_slope(x, y):
        slope, rest = jax.jacrev(both, has_aux=True)(x, y)
        return slope, (slope, *rest)

    def measure(x, y):
        """Six moves at the third outcome and then each outcome at x, all traced once."""
        at, moves = position(x), step * np.concatenate([np.eye(3), -np.eye(3), np.zeros((6, 3))])
        many = at._replace(index=jnp.full(4000, x[0]))
        return (
            margin.mean(at), margin.variance(at),
            margin.quantile(Probability.of(LEVELS), at), margin.sample(jax.random.key(1), many),
            jax.vmap(jax.jacfwd(with_slope, has_aux=True))(x + moves, y[np.r_[[2] * 6, :6]]),
        )  # fmt: skip

    bounded = name in ("bernoulli", "inverse_gaussian", "beta", "ordered") or margin.needs_trials
    measure = kernel(measure)
    for point in ([0.3, 0.6, 5.0], [-0.7, 1.5, 2.5], [0.1 if bounded else 6.2, 0.05, 300.0]):
        law = samples.law(name, *point)
        y = law.ppf(LEVELS)
        point[2] = samples.shape_of(name, point[2])
        mean, variance, quantile, sample, (hessian, (slope, value, density, level)) = (
            jax.device_get(measure(np.array(point), y))
        )
        density, level = density[6:], np.array(level[:2])[:, 6:]
        np.testing.assert_allclose(
            density, law.logpmf(y) if margin.discrete else law.logpdf(y), 1e-9, 1e-9
        )
        np.testing.assert_allclose(np.exp(level), [law.cdf(y), law.sf(y)], rtol=1e-7)
        moments = np.nan_to_num(law.stats(), nan=np.inf, posinf=np.inf)
        np.testing.assert_allclose([mean, variance], moments, rtol=1e-9)
        np.testing.assert_allclose(quantile, y, rtol=1e-6)
        assert stats.binomtest(int((sample <= y[3]).sum()), 4000, law.cdf(y[3])).pvalue > 1e-4
        for exact, values in ((slope[8], value), (hessian[8], slope)):
            differences = np.moveaxis(values[:3] - values[3:6], 0, -1) / (2 * step)
            np.testing.assert_allclose(exact, differences, rtol=1e-4, atol=1e-4)


def test_far_tails_and_shape_derivatives_match_mpmath(x64):
    def with_derivatives(function):
        return jax.jit(
            lambda *x: (function(*x), jax.grad(function)(*x), jax.grad(jax.grad(function))(*x))
        )

    cases = [
        (
            lambda a, x: incomplete.gamma_cdf(a, jnp.log(x)).log_q,
            lambda a, x: mp.log(mp.gammainc(a, x, regularized=True)),
            [(0.05, 1e-4), (0.7, 900.0), (500.0, 480.0), (500.0, 2000.0), (30.0, 0.01)],
        ),
        (
            lambda a, b, x: incomplete.beta_cdf(a, b, Probability.of(x)).log_p,
            lambda a, b, x: mp.log(mp.betainc(a, b, 0, x, regularized=True)),
            [(0.3, 80.0, 0.4), (400.0, 3.0, 0.2), (0.1, 1.5, 1e-30), (2e4, 6.0, 0.9995)],
        ),
        (
            lambda df, t: incomplete.student_cdf(t, df).log_p,
            lambda df, t: mp.log(
                mp.betainc(df / 2, 0.5, 0, df / (df + t * t), regularized=True) / 2
            ),
            [(1.2, -1e20), (4.0, -0.01), (900.0, -40.0)],
        ),
    ]
    for ours, theirs, points in cases:
        compiled = with_derivatives(ours)
        for first, *rest in points:
            with mp.workdps(150):
                expected = mp.diffs(
                    lambda a, f=theirs, rest=rest: f(a, *map(mp.mpf, rest)), mp.mpf(first), 2
                )
                np.testing.assert_allclose(
                    compiled(first, *rest), list(map(float, expected)), 1e-6, 1e-14
                )


def test_from_tfp(mroz, x64):
    from tensorflow_probability.substrates.jax import distributions as tfd

    at, y = (
        Position(jnp.asarray(0.3), jnp.asarray(0.6), jnp.asarray(5.0)),
        jnp.array([0.2, 1.0, 4.0]),
    )
    oracles = {
        "gamma": tfd.Gamma(at.scale**-2, jnp.exp(-at.index) / at.scale**2),
        "weibull": tfd.Weibull(1 / at.scale, jnp.exp(at.index)),
        "lognormal": tfd.LogNormal(at.index, at.scale),
    }
    for name, law in oracles.items():
        margin = margins.get(name)
        found = jax.jit(lambda m=margin: (margin.log_density(y, at), m.cdf(y, at).p))()  # noqa: B023
        np.testing.assert_allclose(
            found, jax.jit(lambda d=law: (d.log_prob(y), d.cdf(y)))(), rtol=1e-8
        )

    wrapped = margins.from_tfp(lambda index, scale: tfd.Normal(index, scale))
    assert js.CopulaSelection(*samples.MROZ, margin=wrapped).fit(
        mroz, starts=1
    ).llf == pytest.approx(samples.MROZ_LLF, abs=1e-3)
    with pytest.raises(js.JaxselError, match=r"CDF of the .* margin"):
        margins.from_tfp(lambda index, scale: tfd.Gamma(scale, jnp.exp(-index)), domain="positive")
