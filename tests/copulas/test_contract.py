"""What every registered copula must satisfy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxsel import copulas
from jaxsel.compiling.kernels import kernel
from jaxsel.copulas import Probability

U, V = (grid.ravel() for grid in np.meshgrid([0.03, 0.4, 0.9], [0.1, 0.55, 0.97]))


@pytest.mark.parametrize("name", copulas.names())
def test_contract(name, x64):
    copula, step = copulas.get(name), 1e-5
    low, high = copula.tau_range

    def log_tail(x):
        u, v = Probability.from_score(x[0]), Probability.from_score(x[1])
        return copula.conditional(u, v, tuple(x[2:])).log_q

    def with_slope(x):
        value, slope = jax.value_and_grad(log_tail)(x)
        return slope, (value, slope)

    @kernel
    def measure(tau):
        theta = copula.from_tau(tau)
        near_one = np.full(9, 1 - 1e-10)
        points = (
            np.concatenate([U, U, U, near_one]),
            np.concatenate([V + step, V - step, near_one, V]),
        )
        x = jnp.array([0.3, -0.8, *theta])
        moves = step * np.concatenate([np.eye(len(x)), -np.eye(len(x)), np.zeros((1, len(x)))])
        hessian, (value, slope) = jax.vmap(jax.jacfwd(with_slope, has_aux=True))(x + moves)
        return {
            "tau": copula.tau(theta),
            "cdf": copula.cdf(*map(jnp.asarray, points), theta).reshape(4, 9),
            "conditional": copula.conditional(Probability.of(U), Probability.of(V), theta),
            "sample": copula.sample(jax.random.key(0), theta, (4000,)),
            "derivatives": (value, slope, hessian[-1]),
        }

    for share in (0.2, 0.8):
        tau = low + share * (high - low)
        found = jax.device_get(measure(tau))
        above, below, along_u, along_v = found["cdf"]
        np.testing.assert_allclose([along_u, along_v], [U, V], atol=1e-7)
        h = found["conditional"]
        np.testing.assert_allclose(np.exp(h.log_p), (above - below) / (2 * step), atol=1e-5)
        np.testing.assert_allclose(np.exp(h.log_p) + np.exp(h.log_q), 1, atol=1e-12)
        assert found["tau"] == pytest.approx(tau, abs=2e-3)
        assert stats.kendalltau(*found["sample"]).statistic == pytest.approx(tau, abs=0.035)
        assert min(stats.kstest(side, "uniform").pvalue for side in found["sample"]) > 1e-3
        value, slope, hessian = found["derivatives"]
        size = len(hessian)
        for exact, values in ((slope[-1], value), (hessian, slope)):
            np.testing.assert_allclose(
                exact, (values[:size] - values[size:-1]) / (2 * step), rtol=1e-5, atol=1e-7
            )


def test_student_conditional_matches_scipy(x64):
    x, y = stats.t.ppf([U, V], 4.5)
    expected = stats.t.cdf((x - 0.6 * y) / np.sqrt((4.5 + y**2) * 0.64 / 5.5), 5.5)
    fixed = copulas.Student(df=4.5)
    found = jax.jit(lambda: fixed.conditional(Probability.of(U), Probability.of(V), (0.6,)).p)()
    np.testing.assert_allclose(found, expected, rtol=1e-9)
