"""The conditional means that have a closed form, against the quadrature that serves the others."""

import jax
import numpy as np
import pytest

from jaxsel import copulas, margins
from jaxsel.compiling.kernels import kernel
from jaxsel.inference.quantities import with_slopes
from jaxsel.likelihoods.copula import HECKMAN, CopulaLikelihood
from jaxsel.likelihoods.modulated import ModulatedLikelihood
from jaxsel.likelihoods.selection import SelectionLikelihood
from jaxsel.margins.links import logit, probit

NORMAL = margins.get("normal")
LIKELIHOODS = {
    "heckman": HECKMAN,
    "lognormal": CopulaLikelihood(logit, margins.get("lognormal"), copulas.get("gaussian")),
    "independence": CopulaLikelihood(probit, NORMAL, copulas.get("independence")),
    "modulated": ModulatedLikelihood(NORMAL, "probit", standardize=False),
}


def both_ways(likelihood, eta):
    def with_derivative(mean):
        return jax.jvp(lambda eta: mean(likelihood, eta, None, False), (eta,), (eta,))

    return [
        with_derivative(kind.conditional_mean) for kind in (type(likelihood), SelectionLikelihood)
    ]


@pytest.mark.parametrize("name", LIKELIHOODS)
def test_closed_forms_equal_the_quadrature(name):
    likelihood, rng = LIKELIHOODS[name], np.random.default_rng(0)
    reach = {"selection": 6.0, "outcome": 2.0, "scale": 0.7, "dependence": 1.2}
    eta = {n: rng.uniform(-reach[n], reach[n], 256) for n in likelihood.predictors}
    closed, integrated = kernel(both_ways, likelihood)(eta)
    np.testing.assert_allclose(closed, integrated, rtol=1e-7, atol=1e-8)


def test_a_mean_moves_one_for_one_with_the_location_of_a_heavy_tailed_outcome():
    likelihood = CopulaLikelihood(probit, margins.get("student_t"), copulas.get("frank"))
    index = np.linspace(-2, 2, 8)
    eta = {"selection": index, "outcome": index, "scale": -0.9, "shape": 0.4, "dependence": 9.0}
    mean, slopes = kernel(with_slopes, likelihood, "mean_selected", True)(eta, None, 0.5)
    np.testing.assert_allclose(slopes["outcome"], 1, rtol=1e-12)
    np.testing.assert_allclose(slopes["scale"], mean - index, rtol=1e-12)
