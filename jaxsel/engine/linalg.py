"""Small dense linear algebra on the coefficients that are free. A failure is a NaN."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg import lapack

from jaxsel.engine.arrays import Array, namespace, seldom
from jaxsel.stacked.array import Stacked, lane_by_lane, values_of

_ROUNDING = 1e-9  # of the largest diagonal element: a negative eigenvalue this small is noise
_RESOLVED = 1e-14  # of the matrix's size: the least eigenvalue that rounding leaves a sign
_MOST_SCALE = 1.69  # nearer to √3, an iteration would send the largest eigenvalue to zero
_TINY = 1e-300
_FEW_ROWS = 6  # up to here, a library's matrix product costs more to call than to compute


def products(left: Array, right: Array) -> Array:
    """The inner product of each row of `left` with each row of `right`."""
    if namespace(left) is np or len(left) > _FEW_ROWS:
        return left @ right.T
    return jnp.stack([right @ row for row in left])


def restrict(matrix: Array, free: Array) -> Array:
    """Replace the rows and columns that are not free by those of the identity."""
    xp = np if namespace(matrix) is namespace(free) is np else jnp
    if xp is np and (free.values if type(free) is Stacked else free).all():
        return matrix
    return xp.where(free & free[:, None], matrix, xp.eye(len(free)))


def add_diagonal(matrix: Array, diagonal: Array) -> Array:
    """The matrix plus a diagonal one, given as a vector or a number."""
    if Stacked in (type(matrix), type(diagonal)):
        total = values_of(matrix).copy()
        total.reshape(len(total), -1)[:, :: len(matrix) + 1] += values_of(diagonal).reshape(
            len(total), -1
        )
        return Stacked(total)
    if namespace(matrix) is namespace(diagonal) is np:
        total = matrix.copy()
        total.reshape(-1)[:: len(matrix) + 1] += diagonal
        return total
    return matrix + diagonal * jnp.eye(len(matrix))


def _lapack(routine: Callable[..., tuple[np.ndarray, int]], *arrays: Array) -> Array:
    """On lower triangles. LAPACK takes one matrix at a time."""
    if Stacked in map(type, arrays):
        each = [routine(*own, lower=True) for own in zip(*map(values_of, arrays), strict=True)]
        results = np.array([result for result, _ in each])
        results[[failed != 0 for _, failed in each]] = np.nan
        return Stacked(results)
    result, failed = routine(*arrays, lower=True)
    return np.full_like(result, np.nan) if failed else result


def cholesky(matrix: Array) -> Array:
    """The lower factor, which is NaN unless the matrix is positive definite."""
    if namespace(matrix) is not np:
        return jax.lax.linalg.cholesky(matrix, symmetrize_input=False)
    return _lapack(lapack.dpotrf, matrix)


def solve(factor: Array, right: Array) -> Array:
    """The matrix with this Cholesky factor, solved for a vector or for the columns of a matrix."""
    if namespace(factor) is namespace(right) is np:
        return _lapack(lapack.dpotrs, factor, right)
    return jax.scipy.linalg.cho_solve((factor, True), right)


def forward(factor: Array, right: Array) -> Array:
    """The factor itself, solved likewise."""
    if namespace(factor) is namespace(right) is np:
        return _lapack(lapack.dtrtrs, factor, right)
    return jax.scipy.linalg.solve_triangular(factor, right, lower=True)


def inverse(factor: Array) -> Array:
    """The inverse of the matrix with this Cholesky factor."""
    root = forward(factor, namespace(factor).eye(len(factor)))
    return root.T @ root


def norm(vector: Array) -> Array:
    return namespace(vector).sqrt(vector @ vector)


@lane_by_lane
def absolute(matrix: Array) -> Array:
    """A symmetric matrix with its negative eigenvalues made positive.

    Traced code finds the matrix's sign by products alone, which an accelerator does for all lanes
    at once: Newton and Schulz's iteration, with the scaling of Chen and Chow (2014).
    """
    if namespace(matrix) is np:
        if not np.isfinite(matrix).all():
            return np.full_like(matrix, np.nan)
        values, vectors = np.linalg.eigh(matrix)
        return vectors * abs(values) @ vectors.T

    def sharpen(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        sign, least = carry
        scale = jnp.minimum(jnp.sqrt(3 / (1 + least + least**2)), _MOST_SCALE)
        sign, least = scale * (sign + sign.T) / 2, scale * least
        return (3 * sign - sign @ sign @ sign) / 2, (3 * least - least**3) / 2

    start = matrix / (norm(matrix.ravel()) + _TINY), jnp.asarray(_RESOLVED)
    product = jax.lax.while_loop(lambda c: c[1] < 1 - _RESOLVED, sharpen, start)[0] @ matrix
    return (product + product.T) / 2


def positive_factor(matrix: Array, wanted: Array, floor: Array = 0.0) -> Array:
    """The Cholesky factor of the matrix or, if it has none, of its `absolute` plus `floor`.

    Under `vmap`, a lane whose result is not `wanted` never makes the others pay for that.
    """

    def mended(_: Array) -> Array:
        positive = absolute(matrix)
        return cholesky(add_diagonal(positive, floor + _RESOLVED * positive.trace()))

    factor = cholesky(add_diagonal(matrix, floor))
    return seldom(wanted & namespace(matrix).isnan(factor[-1, -1]), mended, factor)


def without_negative_part(matrix: Array, wanted: Array = True) -> Array:
    """The nearest positive semi-definite matrix, which costs little unless it differs."""
    slack = _ROUNDING * abs(matrix.diagonal()).max()
    indefinite = namespace(matrix).isnan(cholesky(add_diagonal(matrix, slack))[-1, -1])
    return seldom(wanted & indefinite, lambda own: (own + absolute(own)) / 2, matrix)
