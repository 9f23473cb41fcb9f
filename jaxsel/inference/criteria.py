"""Information criteria of a penalised maximum, on NumPy or JAX arrays."""

from jaxsel.engine.arrays import Array, namespace


def aic(llf: Array, edf: Array) -> Array:
    return -2 * llf + 2 * edf


def bic(llf: Array, edf: Array, nobs: Array) -> Array:
    return -2 * llf + namespace(nobs).log(nobs) * edf
