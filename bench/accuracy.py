"""Coverage of 95% intervals and size of 5% tests: python bench/accuracy.py [PART ...]

It prints one table, a row at a time. Every rate is over the fits that converged, those on a
boundary included, and an interval that is missing counts as not covering.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator

import accuracy_surveys
import common
import designs
import jax
import numpy as np
import pandas as pd
from scipy import special

import jaxsel as js

Row = tuple[str, str, str, np.ndarray]
"""A design, a quantity, its kind, and for each replicate whether it covered or rejected."""

RANGES = {"interval": (93, 97), "band": (92, 98), "test": (3, 8)}  # in per cent
TAUS = {
    "gaussian": 0.4,
    "frank": 0.4,
    "plackett": 0.4,
    "clayton": 0.4,
    "gumbel": 0.4,
    "joe": 0.4,
    "amh": 0.15,
    "fgm": 0.1,
    "student": 0.4,
}


def _wave(t: np.ndarray) -> np.ndarray:
    return 0.6 * np.sin(2 * np.pi * t)


CURVES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "linear": lambda t: t,
    "nearly linear": lambda t: t + 0.6 * (t - 0.5) ** 2,
    "parabola": lambda t: t + 2 * (t - 0.5) ** 2,
    "one wave": _wave,
    "two waves": lambda t: 0.8 * np.sin(4 * np.pi * t),
}
_AT = np.linspace(0.025, 0.975, 39)


def _fits(model: js.CopulaSelection, samples: list) -> list[tuple[js.Fit, dict]]:
    batch = model.fit_many(samples, progress=False)
    return [(fit, data) for fit, data in zip(batch, samples, strict=True) if fit.converged]


def _covers(lower: object, upper: object, truth: object) -> np.ndarray:
    return (np.asarray(lower) <= truth) & (truth <= np.asarray(upper))


def _rejects(model: js.CopulaSelection, samples: list) -> np.ndarray:
    tests = model.fit_many(samples, progress=False).test_selection(progress=False)
    return tests["pvalue"].dropna().to_numpy() < 0.05


def _linear(rng: np.random.Generator, first: np.ndarray, second: np.ndarray) -> dict:
    x, z = rng.standard_normal((2, len(first)))
    seen = 0.3 + 0.5 * x + z + first > 0
    return {"s": seen, "y": np.where(seen, 1 + 0.5 * x + second, np.nan), "x": x, "z": z}


def _dependent(name: str, tau: float, replicates: int, seed: int) -> list[dict]:
    """Samples of 1,000 rows with normal errors that this copula joins."""
    copula, rng = js.copulas.get(name), np.random.default_rng(seed)
    with jax.enable_x64():
        draw = jax.jit(lambda key: copula.sample(key, copula.from_tau(np.float64(tau)), (1000,)))
        ranks = [np.array(draw(jax.random.key(seed * 10**6 + i))) for i in range(replicates)]
    return [_linear(rng, *special.ndtri(each)) for each in ranks]


def copulas(replicates: int) -> Iterator[Row]:
    for seed, (name, tau) in enumerate(TAUS.items()):
        model, rng = js.CopulaSelection("s ~ x + z", "y ~ x", name), np.random.default_rng(seed)
        count = replicates // 2 if name == "student" else replicates  # whose fits take far longer
        batch = model.fit_many(_dependent(name, tau, count, seed), progress=False)
        for quantity, table, truth in (
            ("slope", batch.conf_int().xs(("outcome", "x"), level=(1, 2)), 0.5),
            ("population mean", batch.population_mean(), 1.0),
            ("τ", batch.auxiliary().xs("tau", level=1), tau),
        ):
            covers = _covers(table["lower"], table["upper"], truth)[batch.converged]
            yield f"{name}, τ = {tau}", quantity, "interval", covers
        if name != "student":  # which never reduces to independence
            null = [_linear(rng, *rng.standard_normal((2, 1000))) for _ in range(replicates)]
            yield f"{name}, τ = 0", "test of selection", "test", _rejects(model, null)


def profiles(replicates: int) -> Iterator[Row]:
    """The first samples of `copulas`. Each interval takes many fits, so there are fewer."""
    for name in ("amh", "fgm"):
        copula, tau = js.copulas.get(name), TAUS[name]
        with jax.enable_x64():
            (theta,) = copula.from_tau(np.float64(tau))
            dependence = float(copula.parameters[0].to_predictor(theta))
        samples = _dependent(name, tau, replicates // 4, list(TAUS).index(name))
        fits = [fit for fit, _ in _fits(js.CopulaSelection("s ~ x + z", "y ~ x", name), samples)]
        term = "dependence", "Intercept"
        ends = pd.concat(fit.conf_int(method="profile", terms=term) for fit in fits)
        covers = _covers(ends["lower"], ends["upper"], dependence)
        yield f"{name}, τ = {tau}", "τ, by profile", "interval", covers


def _curved(
    rng: np.random.Generator, n: int, curve: Callable[[np.ndarray], np.ndarray], rho: float = 0.6
) -> dict:
    (x, w), (z, first, noise) = rng.uniform(size=(2, n)), rng.standard_normal((3, n))
    seen, mean = 0.3 + z + 0.8 * np.cos(np.pi * x) + first > 0, 1 + _wave(x) + curve(w)
    y = np.where(seen, mean + rho * first + np.sqrt(1 - rho**2) * noise, np.nan)
    return {"s": seen, "y": y, "x": x, "w": w, "z": z}


def _curve_rates(fit: js.Fit, data: dict, curve: Callable[[np.ndarray], np.ndarray]) -> list[float]:
    """The share of the curve within its band, and of 40 rows' means within their intervals."""
    x, w = data["x"][data["s"]], data["w"][data["s"]]
    band = fit.smooth("outcome", "s(w)", _AT)
    means = fit.predict({"x": x[:40], "w": w[:40]}, interval=0.95)
    pairs = (band, curve(_AT) - curve(w).mean()), (means, (1 + _wave(x) + curve(w))[:40])
    return [_covers(table["lower"], table["upper"], truth).mean() for table, truth in pairs]


def smooths(replicates: int) -> Iterator[Row]:
    """A rate that is averaged across a curve needs fewer replicates."""
    model, count = js.CopulaSelection("s ~ z + s(x)", "y ~ s(x) + s(w)"), replicates // 2
    for n in (500, 1000):
        rates = []
        for seed, (name, curve) in enumerate(CURVES.items()):
            rng = np.random.default_rng([n, seed])
            fits = _fits(model, [_curved(rng, n, curve) for _ in range(count)])
            rates.append(np.array([_curve_rates(fit, data, curve) for fit, data in fits]))
            yield f"{name}, n = {n}", "band", "band", rates[-1][:, 0]
        bands, means = np.concatenate(rates).T
        yield f"all curves, n = {n}", "band", "band", bands
        yield f"all curves, n = {n}", "predicted mean", "interval", means
        null = [_curved(rng, n, _wave, rho=0.0) for _ in range(replicates)]
        yield f"one wave, n = {n}, τ = 0", "test of selection", "test", _rejects(model, null)


def splines(replicates: int) -> Iterator[Row]:
    """Equation 9 of Wojtyś, Marra and Radice (2016), which has a weak exclusion restriction."""
    model, design = js.CopulaSelection(*designs.formulas()), "three smooths, n = 1000"
    fits = _fits(model, [designs.equation_9(seed) for seed in range(replicates)])
    slopes = pd.DataFrame([fit.conf_int().loc["outcome", "u"] for fit, _ in fits])
    yield design, "slope", "interval", _covers(slopes["lower"], slopes["upper"], -1.5)
    rounds = np.arange(5 * replicates).reshape(5, -1).tolist()  # as this size is far from 5%
    nulls = ([designs.equation_9(10**6 + seed, rho=0.0) for seed in seeds] for seeds in rounds)
    yield design, "test of selection", "test", np.concatenate([_rejects(model, n) for n in nulls])


PARTS = {
    "copulas": copulas,
    "profiles": profiles,
    "smooths": smooths,
    "splines": splines,
    "surveys": accuracy_surveys.rows,
}


def show(design: str, quantity: str, kind: str, hits: np.ndarray) -> None:
    """A rate is bold outside the range that is expected of its kind."""
    rate, error = 100 * np.mean(hits), 100 * np.std(hits, ddof=1) / np.sqrt(len(hits))
    low, high = RANGES[kind]
    shown = f"{rate:.1f}"
    shown = shown if low <= float(shown) <= high else f"**{shown}**"
    nominal = 5 if kind == "test" else 95
    common.row(design, quantity, str(nominal), shown, f"{error:.1f}", f"{len(hits):,}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--replicates", type=int, default=2000)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"Unknown part {unknown.pop()!r}. Choices: {', '.join(PARTS)}.")
    warnings.simplefilter("ignore", js.JaxselWarning)
    common.header("Design", "Quantity", "Nominal %", "Rate %", "MC error", "Fits")
    for part in options.parts or PARTS:
        for row in PARTS[part](options.replicates):
            show(*row)


if __name__ == "__main__":
    main()
