"""A stand-in for a costly quantity in an average over many rows.

The rows differ in only a few predictors, in which the quantity is smooth. So its values on a small
grid give a Chebyshev series for all rows. The series is used only if it has converged and also
reproduces the quantity on a sample of the rows.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from jaxsel.inference.quantities import Evaluator, Point, Rowwise, together
from jaxsel.numerics.chebyshev import interpolate

_FIRST_NODES = {1: 64, 2: 16, 3: 6, 4: 6}  # along each predictor, by how many of them vary
_MOST_NODES = 1 << 14
_TAIL = 1e-9  # of its largest term, to which the series must have fallen
_NOISE = 1e-13  # of the quantity: the rounding error of a slope that vanishes, as at independence
_CHECKS = 128  # rows on which it is compared with the quantity
_ERROR = 1e-8  # that it may have on any of them, relative to the mean size there
_FEWEST_ROWS = 1000  # below which the grid and the check would save nothing


def _stacked(found: Rowwise, names: Iterable[str]) -> np.ndarray:
    return np.array([found[0], *(found[1][name] for name in names)])


def stand_in(exact: Evaluator, points: Iterable[Point]) -> Evaluator | None:
    """A quicker `exact` for these points, or None if there is none that is as accurate."""
    ends, samples, trials, size = [], [], set[float](), 0
    for point in points:
        names, eta = list(point.eta), np.array(list(point.eta.values()))
        ends += [eta.min(axis=1), eta.max(axis=1)]
        samples.append(eta[:, _spaced(point.size)])
        size += point.size
        if point.trials is not None:
            trials |= {point.trials.min(), point.trials.max()}
    if size < _FEWEST_ROWS or len(trials) > 1 or not np.isfinite(ends).all():
        return None
    low, high = np.min(ends, axis=0), np.max(ends, axis=0)
    varying = high > low
    if (count := int(varying.sum())) not in _FIRST_NODES:
        return None

    def exactly(x: np.ndarray) -> np.ndarray:
        eta = np.repeat(low[:, None], x.shape[1], axis=1)
        eta[varying] = x
        counts = np.full(x.shape[1], min(trials)) if trials else None
        return _stacked(exact(Point(dict(zip(names, eta, strict=True)), counts)), names)

    series = interpolate(
        exactly,
        low[varying],
        high[varying],
        first=_FIRST_NODES[count],
        tolerance=_TAIL,
        budget=min(size // 2, _MOST_NODES),
        noise=_NOISE,
    )
    if series is None:
        return None
    sample = np.concatenate(samples, axis=1)[varying]
    sample = sample[:, _spaced(sample.shape[1])]
    truth = exactly(sample)
    sizes, errors = np.abs(truth).mean(axis=1), np.abs(series(sample) - truth).max(axis=1)
    if not (errors <= np.maximum(_ERROR * sizes, _NOISE * sizes[0])).all():
        return None

    def interpolated(point: Point) -> Rowwise:
        values, *slopes = series(np.array([point.eta[name] for name in names])[varying])
        return values, dict(zip(names, slopes, strict=True))

    return interpolated


def for_averages(exact: Evaluator, points: Sequence[Point], costly: bool) -> list[Rowwise]:
    """The quantity at each point, by a stand-in where that helps. The others share one call."""
    quick = [stand_in(exact, [point]) if costly else None for point in points]
    pairs = list(zip(quick, points, strict=True))
    others = iter(together(exact, [point for own, point in pairs if own is None]))
    return [next(others) if own is None else own(point) for own, point in pairs]


def _spaced(count: int) -> np.ndarray:
    """Positions among so many, by the golden ratio, which follows no period of the data."""
    return (np.arange(min(count, _CHECKS)) * (np.sqrt(5) - 1) / 2 % 1 * count).astype(int)
