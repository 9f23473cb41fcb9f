"""The studies of Marra and Radice (2013) and Wojtyś, Marra and Radice (2016)."""

import functools
from collections.abc import Callable, Hashable
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxsel import copulas
from jaxsel.models.bayesian.model import BayesianSelection
from jaxsel.models.copula import CopulaSelection
from jaxsel.models.twostep.model import TwoStep
from jaxsel.numerics import logspace
from jaxsel.studies.estimators import Estimator
from jaxsel.studies.study import Study
from jaxsel.studies.targets import Curve

_GRID = np.linspace(0, 1, 200)


def s11(z: Array, xp: ModuleType = jnp) -> Array:
    return -0.7 * (4 * z + 2.5 * z**2 + 0.7 * xp.sin(5 * z) + xp.cos(7.5 * z))


def s12(z: Array, xp: ModuleType = jnp) -> Array:
    return -0.4 * (-0.3 - 1.6 * z + xp.sin(5 * z))


def s21(z: Array, xp: ModuleType = jnp) -> Array:
    return 0.6 * (xp.exp(z) + xp.sin(2.9 * z))


def design(
    key: PRNGKeyArray,
    *,
    n: int = 1000,
    copula: str = "gaussian",
    theta: float = 0.71,
    intercept: float = 0.58,
    selection: Callable[..., Array] = s11,
    outcome: Callable[..., Array] = s21,
    exclusion: bool = True,
    heavy_tails: bool = False,
) -> dict[str, Array]:
    """By default, equation 9 of Wojtyś et al. With `heavy_tails` the errors are t with 3 df."""
    keys = jax.random.split(key, 3)
    normals = jax.random.normal(keys[0], (4, n))
    u, z1, z2 = jax.scipy.special.ndtr((normals[:3] + normals[3]) / np.sqrt(2))
    u = jnp.round(u)
    w, v = (logspace.from_logit(x) for x in jax.random.logistic(keys[1], (2, n)))
    errors = jnp.stack(
        [copulas.get(copula).inverse_conditional(w, v, (jnp.asarray(theta),)).score(), v.score()]
    )
    if heavy_tails:
        errors /= jnp.sqrt((jax.random.normal(keys[2], (3, n)) ** 2).mean(axis=0))
    selected = intercept + 2.5 * u + selection(z1) + exclusion * s12(z2) + errors[0] > 0
    y = jnp.where(selected, -0.68 - 1.5 * u + outcome(z1) + errors[1], jnp.nan)
    return {"y1": 1.0 * selected, "y2": y, "u": u, "z1": z1, "z2": z2}


def formulas(term: str = "s({})", exclusion: bool = True) -> tuple[str, str]:
    shared = f"u + {term.replace('{}', 'z1')}"
    return f"y1 ~ {shared}" + f" + {term.replace('{}', 'z2')}" * exclusion, f"y2 ~ {shared}"


def _truth(
    outcome: Callable[..., Array] = s21, *, copula: str = "gaussian", theta: float = 0.0, n: int = 0
) -> dict[Hashable, Any]:
    """Smooths are centred, so the intercept includes the mean of the outcome's function."""
    curve = functools.partial(outcome, xp=np)
    return {
        ("outcome", "Intercept"): -0.68 + curve((np.arange(10_000) + 0.5) / 10_000).mean(),
        ("outcome", "u"): -1.5,
        "sigma": 1.0,
        "tau": float(jax.jit(copulas.get(copula).tau)((theta,))),
        ("outcome", "z1"): Curve(curve, _GRID),
    }


# The paper prints 57 for Clayton's θ at τ = 0.7, which is 4.67.
_THETAS = {
    "gaussian": (0.16, 0.71, 0.89),
    "clayton": (0.22, 2.0, 4.67),
    "joe": (1.31, 2.86, 6.78),
    "fgm": (-0.9, 0.68),
    "amh": (-0.62, 0.4, 0.9),
    "frank": (1.86, 5.74, 11.41),
    "gumbel": (1.25, 2.0, 5.0),
}
_TESTED = ("gaussian", "fgm", "amh", "frank", "gumbel")
_EQUATIONS: dict[int, dict[str, Any]] = {
    9: {},
    10: {"exclusion": False},
    11: {"exclusion": False, "selection": s21},
}


def _wojtys(name: str, equation: int, settings: Any, test: bool) -> Study:
    pair = formulas(exclusion=equation == 9)
    estimators = {
        copula: Estimator(CopulaSelection(*pair, copula, smoothing="ubre"), starts=1, test=test)
        for copula in (_TESTED if test else _THETAS)
    }
    generate = functools.partial(design, **_EQUATIONS[equation])
    return Study(generate, estimators, settings, truth=_truth, name=name)


def _dependence(*families: str) -> list[dict[str, Any]]:
    return [{"copula": name, "theta": theta} for name in families for theta in _THETAS[name]]


def _marra_truth(outcome: Callable[..., Array], theta: float, n: int) -> dict[Hashable, Any]:
    truth = _truth(outcome, theta=theta)
    return {key: truth[key] for key in (("outcome", "u"), "sigma", ("outcome", "z1"))} | {
        "theta": theta
    }


def _marra(
    name: str, sizes: tuple[int, ...] = (500, 1500, 3000), fit_z2: bool = True, **changes: Any
) -> Study:
    """Twenty inner knots make 24 cubic B-splines. Without `fit_z2`, z2 still drives selection."""
    splines = formulas("s({}, bs='ps', k=24)", fit_z2)
    estimators = {
        "naive": Estimator(
            CopulaSelection(*splines, "independence", smoothing="ubre"), ranked=False
        ),
        "polynomial": TwoStep(*formulas("{} + I({} ** 2)", fit_z2)),
        "bayesian": BayesianSelection(*splines),
        "penalised": Estimator(CopulaSelection(*splines, smoothing="ubre"), starts=1),
    }
    truth = functools.partial(_marra_truth, changes.get("outcome", s21))
    generate = functools.partial(design, **changes)
    return Study(
        generate, estimators, {"theta": (0.1, 0.5, 0.9), "n": sizes}, truth=truth, name=name
    )


def _declared() -> dict[str, Callable[[str], Study]]:
    tables: dict[int, tuple[int, Any, bool]] = {}
    for number, family in enumerate(_THETAS, 4):
        tables[number] = (9, _dependence(family), False)
    for offset, equation in enumerate(_EQUATIONS):
        tables[11 + offset] = (equation, {"theta": 0.0, "n": (1000, 3000, 5000)}, True)
        tables[14 + 2 * offset] = (equation, _dependence("gaussian", "clayton", "joe"), True)
        tables[15 + 2 * offset] = (equation, _dependence("fgm", "amh", "gumbel", "frank"), True)
    marra: dict[tuple[int, ...], dict[str, Any]] = {
        (1, 2): {},
        (3, 4): {"fit_z2": False, "intercept": 1.66},
        (5,): {"sizes": (500, 3000), "intercept": -3.05, "selection": s21, "outcome": s11},
        (8,): {"fit_z2": False},
        (9,): {"heavy_tails": True},
        (10,): {"fit_z2": False, "heavy_tails": True},
    }
    return {
        f"wojtys2016-table{number}": functools.partial(
            _wojtys, equation=equation, settings=settings, test=test
        )
        for number, (equation, settings, test) in sorted(tables.items())
    } | {
        f"marra2013-table{number}": functools.partial(_marra, **options)
        for numbers, options in marra.items()
        for number in numbers
    }


STUDIES = _declared()
