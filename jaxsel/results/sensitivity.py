"""How the conclusions of a fit move with the assumed dependence."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import pandas as pd

from jaxsel.errors import JaxselError, attempt, check_choice
from jaxsel.formula.spelling import known_name
from jaxsel.inference import auxiliary
from jaxsel.inference.record import MaximumRecord
from jaxsel.inference.sensitivity import tau_kinds
from jaxsel.notices import warn
from jaxsel.results.lookup import AnySpelling, by_any_spelling
from jaxsel.results.predictive import PredictiveFit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Fit = TypeVar("Fit", bound=PredictiveFit)

_PARTS = ["estimate", "std_error", "lower", "upper"]
_PANELS = 8  # the most quantities that a plot shows unasked


class Sensitivity(AnySpelling, pd.DataFrame):
    """A frame with a row for each held dependence.

    Its columns are `llf`, the outcome's coefficients, the `population_mean` or the treatment
    effects, the copula's parameter, and the `status`. A fit that did not converge has NaN.
    """

    _metadata = ["fits", "_long", "_shown", "_estimated"]  # noqa: RUF012
    fits: dict[float | tuple[float, ...], PredictiveFit]
    """The whole fit behind each row, by the index."""
    _long: pd.DataFrame
    _shown: list[str]
    _estimated: dict[str, float]  # the dependence of the fit itself, if it was estimated

    def tidy(self) -> pd.DataFrame:
        """A row for each dependence and `quantity`, with its standard error and interval.

        These treat the dependence as known.
        """
        return self._long.copy()

    def _curves(self) -> tuple[str, dict[str, pd.DataFrame]]:
        """The name of a dependence that orders the rows, and each quantity along it."""
        names = [n for n in self.index.names if self.index.get_level_values(n).is_unique]
        if not names:
            raise JaxselError(
                "This needs a path, along which one dependence never repeats a value. For a grid, "
                "look at a column's unstack()."
            )
        groups = self._long.groupby("quantity", sort=False)
        return names[0], {name: rows.set_index(names[0]).sort_index() for name, rows in groups}

    def tipping_points(self) -> pd.DataFrame:
        """For each quantity, the dependences at which its sign is lost. NaN where it never is.

        The estimate is `zero_at` one, and the interval holds zero from `unsure_from` to
        `unsure_to`. They are interpolated, and lie within the range of the rows. Of several
        zeros, it gives the one at the weakest dependence.
        """
        found = {name: _tipping(rows.dropna()) for name, rows in self._curves()[1].items()}
        columns = ["zero_at", "unsure_from", "unsure_to"]
        table = pd.DataFrame(found.values(), pd.Index(list(found), name="quantity"), columns)
        return by_any_spelling(table, found)

    def plot(self, quantities: str | Sequence[str] | None = None) -> "Figure":
        """Each of these columns with its band, marked where its sign is lost, and then `llf`."""
        from jaxsel.report.sensitivity import plot_sensitivity

        axis, curves = self._curves()
        names = self._shown if quantities is None else quantities
        names = [known_name(n, curves) for n in ([names] if isinstance(names, str) else names)]
        for name in names:
            check_choice("quantity", name, curves)
        llf = self["llf"].set_axis(self.index.get_level_values(axis)).sort_index()
        chosen = {name: curves[name] for name in names}
        return plot_sensitivity(chosen, self.tipping_points(), llf, self._estimated.get(axis))


def _zeros(curve: pd.Series) -> np.ndarray:
    x, y = curve.index.to_numpy(), curve.to_numpy()
    left = np.flatnonzero(y[:-1] * y[1:] < 0)
    return np.append(x[y == 0], x[left] - y[left] * np.diff(x)[left] / np.diff(y)[left])


def _tipping(rows: pd.DataFrame) -> tuple[float, float, float]:
    within = rows.index[(rows["lower"] <= 0) & (rows["upper"] >= 0)]
    unsure = [*within, *_zeros(rows["lower"]), *_zeros(rows["upper"])]
    zero = min(_zeros(rows["estimate"]), key=abs, default=np.nan)
    return zero, min(unsure, default=np.nan), max(unsure, default=np.nan)


def _maximum(fit: PredictiveFit) -> MaximumRecord:
    assert isinstance(fit.record, MaximumRecord)
    return fit.record


def _dependence(record: MaximumRecord) -> dict[str, float]:
    likelihood = record.spec.likelihood
    names = {likelihood.parameter_labels[name]: name for name in likelihood.tau_ranges}
    names |= {kind: kind for kind in tau_kinds(record)}
    return {label: auxiliary.average(record, name) for label, name in names.items()}


def _name(label: object) -> str:
    """An ordered outcome has a mean for each level."""
    return " ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def _coefficients(fit: PredictiveFit, level: float, taken: set[str]) -> pd.DataFrame:
    """Named by their terms, after the equation where that alone would be ambiguous."""
    table, outcomes = fit.tidy(level), fit.record.spec.outcomes
    table = table[table["equation"].isin(outcomes)]
    plain = ~table["term"].isin(taken) & (len(outcomes) == 1)
    return table.set_index(table["term"].where(plain, table["equation"] + " " + table["term"]))


def tabulate(
    fit: Fit,
    index: pd.Index,
    fits: list[Fit],
    averages: Callable[[Fit, float], pd.DataFrame],
    level: float,
) -> Sensitivity:
    """`averages` gives what is at stake in a fit besides its coefficients."""
    good, records = [each.converged for each in fits], [_maximum(each) for each in fits]
    if not any(good):
        raise JaxselError(
            f"No fit converged with the dependence held (status {fits[0].status}), so the trouble "
            "lies elsewhere in the model. Simplify its equations."
        )
    if isinstance(first := attempt(averages, fits[good.index(True)], level), JaxselError):
        warn(f"The table has the coefficients alone. {first}")
    means = [] if isinstance(first, JaxselError) else list(map(_name, first.index))
    parameters = pd.DataFrame([_dependence(record) for record in records], index)
    taken = {"llf", "status", *means, *parameters, *index.names}
    names = [*_coefficients(fit, level, taken).index, *means]

    def table(each: Fit) -> pd.DataFrame:
        if not each.converged:
            return pd.DataFrame(np.nan, names, _PARTS)
        parts = [_coefficients(each, level, taken), *([averages(each, level)] if means else [])]
        return pd.concat([part[_PARTS] for part in parts]).set_axis(names)

    tables = [table(each) for each in fits]
    frame = pd.DataFrame([rows["estimate"].to_numpy() for rows in tables], index, names)
    frame.insert(0, "llf", np.where(good, [record.llf for record in records], np.nan))
    others = [name for name in parameters if name not in index.names]
    result = Sensitivity(pd.concat([frame, parameters[others]], axis=1))
    result["status"] = [str(each.status) for each in fits]
    result.fits = dict(zip(index, fits, strict=True))
    result._long = pd.concat(tables, keys=index, names=[*index.names, "quantity"]).reset_index()
    slopes = [name for name in names if name not in means and not name.endswith("Intercept")]
    result._shown = [*means, *slopes][:_PANELS] or names
    estimated = fit.converged and not _maximum(fit).estimation.held.any()
    result._estimated = _dependence(_maximum(fit)) if estimated else {}
    if failed := index[~np.array(good)].tolist():
        where = f"{', '.join(index.names)} = {', '.join(map(str, failed))}"
        warn(f"The fit did not converge at {where}, and those rows are NaN.")
    return result
