"""The two studies of Wiesenfarth and Kneib (2010), section 4."""

from collections.abc import Hashable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxsel.models.bayesian.model import BayesianSelection
from jaxsel.models.copula import CopulaSelection
from jaxsel.models.twostep.model import TwoStep
from jaxsel.studies.study import Study
from jaxsel.studies.targets import Curve

_SIDE = 10  # of the lattice that stands in for the paper's map


def _pair(key: PRNGKeyArray, rho: float, n: int) -> tuple[Array, Array]:
    first, noise = jax.random.normal(key, (2, n))
    return first, rho * first + np.sqrt(1 - rho**2) * noise


def parametric(
    key: PRNGKeyArray, *, rho: float, design_rho: float, n: int = 1000
) -> dict[str, Array]:
    """About 5% of the rows are selected."""
    keys = jax.random.split(key, 3)
    (u11, u21), (u12, u22) = (
        (a + 0.5, b + 0.5) for a, b in (_pair(k, design_rho, n) for k in keys[:2])
    )
    first, second = _pair(keys[2], rho, n)
    selected = -5.5 + 2 * u11 + u12 + first > 0
    y = jnp.where(selected, 1.5 * u21 + 2 * u22 + second, jnp.nan)
    return {"y1": 1.0 * selected, "y2": y, "u11": u11, "u12": u12, "u21": u21, "u22": u22}


def _parametric_truth(rho: float, design_rho: float) -> dict[Hashable, float]:
    selection = {"Intercept": -5.5, "u11": 2, "u12": 1}
    outcome = {"Intercept": 0, "u21": 1.5, "u22": 2}
    truth: dict[Hashable, float] = {("selection", term): value for term, value in selection.items()}
    return truth | {("outcome", t): v for t, v in outcome.items()} | {"variance": 1.0, "theta": rho}


def _study1(name: str) -> Study:
    pair = "y1 ~ u11 + u12", "y2 ~ u21 + u22"
    estimators = {
        "separate": CopulaSelection(*pair, "independence"),
        "bayesian": BayesianSelection(*pair),
        "twostep": TwoStep(*pair),
    }
    settings = {"rho": (0.5, 0.9), "design_rho": (0.5, 1.0)}
    return Study(parametric, estimators, settings, truth=_parametric_truth, name=name)


def lattice(side: int) -> dict[int, list[int]]:
    """Square regions, numbered row by row, that border those with which they share an edge."""
    cells = [divmod(region, side) for region in range(side * side)]
    return {
        a: [b for b, (k, m) in enumerate(cells) if abs(i - k) + abs(j - m) == 1]
        for a, (i, j) in enumerate(cells)
    }


def _centroid(region: Any) -> tuple[Any, Any]:
    return (region // _SIDE + 0.5) / _SIDE - 0.5, (region % _SIDE + 0.5) / _SIDE - 0.5


# The paper only draws its spatial effects. These two are ours.
_EFFECTS: dict[tuple[str, str], Any] = {
    ("selection", "x1"): lambda x: jax.scipy.special.erf(x / np.sqrt(2)),
    ("selection", "region"): lambda region: 2 * sum(_centroid(region)),
    ("outcome", "x1"): lambda x: 1 - (x + 2) ** 2 / 8,
    ("outcome", "x2"): lambda x: jnp.sin(x) + 1.5 * jnp.exp(-10 * x**2),
    ("outcome", "x3"): lambda x: 1.5 * jnp.sin(np.pi * x) ** 2,
    ("outcome", "region"): lambda region: jnp.sin(4 * _centroid(region)[0]) + _centroid(region)[1],
}
_RANGES = {"x1": (-2, 2), "x2": (-2, 2), "x3": (0, 1)}


def geoadditive(key: PRNGKeyArray, *, n: int = 500, rho: float = 0.9) -> dict[str, Array]:
    """About half of the rows are selected."""
    *keys, region_key, error_key = jax.random.split(key, 5)
    data = {
        name: jax.random.uniform(own, (n,), minval=low, maxval=high)
        for own, (name, (low, high)) in zip(keys, _RANGES.items(), strict=True)
    }
    data["region"] = jax.random.randint(region_key, (n,), 0, _SIDE**2)
    first, second = _pair(error_key, rho, n)
    index = {"selection": first, "outcome": np.sqrt(2) * second}
    for (equation, name), effect in _EFFECTS.items():
        index[equation] += effect(data[name])
    selected = index["selection"] > 0
    return data | {"y1": 1.0 * selected, "y2": jnp.where(selected, index["outcome"], jnp.nan)}


def _study2(name: str) -> Study:
    x1, x2, x3 = (f"s({x}, bs='ps', k=32)" for x in _RANGES)
    field, regions = "s(region, bs='mrf')", lattice(_SIDE)
    pair = f"y1 ~ {x1} + {field}", f"y2 ~ {x1} + {x2} + {x3} + {field}"
    estimators = {  # A prior that pins the covariance at zero separates the equations.
        "separate": BayesianSelection(*pair, {"covariance_variance": 1e-8}, neighbors=regions),
        "bayesian": BayesianSelection(*pair, neighbors=regions),
    }
    points = {x: np.linspace(*ends, 200) for x, ends in _RANGES.items()} | {"region": list(regions)}
    truth: dict[Hashable, Any] = {
        key: Curve(effect, points[key[1]]) for key, effect in _EFFECTS.items()
    }
    return Study(geoadditive, estimators, truth=truth | {"theta": 0.9, "variance": 2.0}, name=name)


STUDIES = {"wiesenfarth2010-study1": _study1, "wiesenfarth2010-study2": _study2}
