"""The result of the link-free estimator."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsel.arguments import whole_number
from jaxsel.data.table import Table
from jaxsel.design.assembly import Label
from jaxsel.engine.status import Status
from jaxsel.errors import JaxselError, check_choice
from jaxsel.execution.runner import Execution, run_jobs
from jaxsel.inference.record import no_rows, remembered
from jaxsel.models.sliced.directions import Directions
from jaxsel.models.sliced.link import KernelFit, kernel_fit
from jaxsel.models.sliced.sample import SlicedSample, complete_covariates
from jaxsel.report.notes import failure_headline
from jaxsel.report.summary import Summary
from jaxsel.results.base import DATA_NOTES, Parts, Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KINDS = (
    "mean_selected",
    "selection_probability",
    "state_probability",
    "selection_index",
    "outcome_index",
)
_CLEAR = 1.5  # the least ratio of the second eigenvalue to the third


def _equation_behind(kind: str) -> str:
    check_choice("kind of prediction", kind, _KINDS)
    return "outcome" if kind in ("mean_selected", "outcome_index") else "selection"


class Columns(NamedTuple):
    """The columns that a model reads."""

    covariates: list[str]
    selection: tuple[str, ...]
    outcome: tuple[str, ...]
    codes: dict[str, list[float]]  # for each response, its values that stand for non-response

    @property
    def labels(self) -> list[Label]:
        return [(name, term) for name in ("selection", "outcome") for term in getattr(self, name)]

    def of(self, equation: str, x: np.ndarray) -> np.ndarray:
        """One equation's covariates among all of them."""
        return x[:, list(map(self.covariates.index, getattr(self, equation)))]


class SlicedFit(Result):
    """The result of `SlicedSelection.fit`.

    Each direction gives an index of unit variance. The selection index rises with the chance that
    the first response is observed, and the outcome index with that response's rank.
    """

    def __init__(
        self,
        model: Any,
        columns: Columns,
        sample: SlicedSample | None,
        found: Directions,
        kept: dict[str, Any] | None = None,
    ) -> None:
        self.model, self._columns, self._sample, self._found = model, columns, sample, found
        self.kept = kept or {}

    @property
    def sample(self) -> SlicedSample:
        return no_rows() if self._sample is None else self._sample

    def parts(self, data: bool) -> Parts:
        figures = {"nobs": self.nobs, "observed": self._observed, "notes": self._notes}
        figures |= {"draws": self._draws, "directions": self._found._asdict()}
        figures["links"] = [[link._asdict() for link in pair] for pair in self._links]
        return {"figures": figures, "table": self._sample.table if data and self._sample else None}

    @property
    def labels(self) -> list[Label]:
        return self._columns.labels

    @property
    def cautions(self) -> dict[str, str]:
        return {DATA_NOTES: " ".join(self._notes)} if self._notes else {}

    @property
    def notes(self) -> list[str]:
        return list(self._notes) if self.converged else [failure_headline(self.status)]

    @property
    def estimates(self) -> np.ndarray:
        return np.concatenate([self._found.selection, self._found.outcome])

    @property
    def status(self) -> Status:
        return Status.CONVERGED if np.isfinite(self.estimates).all() else Status.SINGULAR

    @property
    def selection_direction(self) -> pd.Series:
        """The coefficients of the selection index, by column."""
        return self.params["selection"]

    @property
    def outcome_direction(self) -> pd.Series:
        """The coefficients of the outcome index, by column."""
        return self.params["outcome"]

    @property
    def eigenvalues(self) -> np.ndarray:
        """Of the pooled matrix, largest first. The model implies that only two are not zero."""
        return np.array(self._found.eigenvalues)

    @property
    def alpha(self) -> pd.Series:
        """Each response's weight on slice variances as against slice means."""
        return pd.Series(np.array(self._found.alpha), self.model.responses, name="alpha")

    @property
    @remembered
    def nobs(self) -> int:
        """The number of rows with every covariate."""
        return len(self.sample.rows)

    @property
    @remembered
    def _observed(self) -> np.ndarray:
        return (self.sample.states == 0).sum(axis=1)

    @property
    @remembered
    def _notes(self) -> list[str]:
        notes, (second, third) = [], self._found.eigenvalues[1:3]
        if dropped := len(self.sample.table) - self.nobs:
            notes.append(f"{dropped} rows were dropped for missing values in the covariates.")
        if not second > _CLEAR * third:
            notes.append(
                f"The second eigenvalue ({second:.3g}) does not stand clear of the third "
                f"({third:.3g}), so the two directions are poorly determined. Use more rows or "
                "fewer covariates."
            )
        return notes

    def bootstrap(self, n: int = 1000, *, seed: int, progress: bool | None = None) -> pd.DataFrame:
        """The directions in `n` resamples of the rows, each signed to agree with the fit's.

        A resample with collinear covariates gives a row of NaN.
        """
        _, replicate = self.model.replicates_of(self, None, whole_number("seed", seed, 0))
        fits = run_jobs(replicate, whole_number("n", n), Execution(progress=progress))
        draws = np.array([fit.estimates for fit in fits if isinstance(fit, Result)])
        for equation, part in zip(
            ("selection", "outcome"),
            np.split(draws, [len(self._found.selection)], axis=1),
            strict=True,
        ):
            covariance = np.atleast_2d(np.cov(self._columns.of(equation, self.sample.x).T))
            part *= np.sign(part @ covariance @ getattr(self._found, equation))[:, None]
        return pd.DataFrame(draws, columns=self._index)

    @property
    @remembered
    def _draws(self) -> np.ndarray:
        return self.bootstrap(self.model.replicates, seed=self.model.seed).dropna().to_numpy()

    @property
    def _covariance(self) -> np.ndarray:
        size = len(self.labels)
        return np.cov(self._draws.T) if len(self._draws) > 1 else np.full((size, size), np.nan)

    def _index_of(self, equation: str, x: np.ndarray) -> np.ndarray:
        return self._columns.of(equation, x) @ getattr(self._found, equation)

    @property
    @remembered
    def _links(self) -> list[tuple[KernelFit, KernelFit]]:
        """Each response's mean on the outcome index, and its states on the selection index."""
        sample = self.sample
        outcome, selection = (self._index_of(name, sample.x) for name in ("outcome", "selection"))
        return [
            (
                kernel_fit(outcome[states == 0], y[states == 0, None]),
                kernel_fit(selection, 1.0 * (states[:, None] == np.arange(2 + len(codes)))),
            )
            for y, states, codes in zip(
                sample.y, sample.states, self._columns.codes.values(), strict=True
            )
        ]

    @property
    def bandwidths(self) -> pd.DataFrame:
        """The cross-validated bandwidths, in standard deviations of each index."""
        values = [[link.bandwidth for link in pair] for pair in self._links]
        return pd.DataFrame(values, self.model.responses, ["outcome", "selection"])

    def predictors_for(self, kind: str = "mean_selected") -> list[str]:
        """The columns that new data need for this kind of prediction."""
        return list(getattr(self.model, _equation_behind(kind)))

    def predict(
        self, new: object = None, kind: str = "mean_selected", *, response: str | None = None
    ) -> Any:
        """A Series, or a frame with a column for each response if there are several.

        `mean_selected` is the mean observed response at the row's outcome index. It is not
        corrected for selection. `selection_probability` is the chance of being observed, and
        `state_probability` that of each kind of non-response too. `selection_index` and
        `outcome_index` are shared by the responses.
        """
        table = self.sample.table if new is None else Table.of(new)
        equation = _equation_behind(kind)
        rows, x = complete_covariates(table, getattr(self.model, equation))
        index = x @ getattr(self._found, equation)
        if response is not None:
            check_choice("response", response, self.model.responses)
        columns: dict[Hashable, np.ndarray] = {kind: index} if kind.endswith("_index") else {}
        for j, (name, codes) in enumerate(self._columns.codes.items()):
            if kind.endswith("_index") or response not in (None, name):
                continue
            values = self._links[j][equation == "selection"].at(index).T
            if kind == "state_probability":
                columns |= {
                    (name, s): v
                    for s, v in zip(["observed", "missing", *codes], values, strict=True)
                }
            else:
                columns[name] = values[0]
        frame = pd.DataFrame(columns, rows).reindex(range(len(table))).set_axis(table.index)
        return frame.iloc[:, 0] if frame.shape[1] == 1 else frame

    def summary(self) -> Summary:
        if not self.converged:
            raise JaxselError("The directions could not be computed: the covariates are singular.")
        facts = {
            "rows": f"{self.nobs:,}",
            "eigenvalues": ", ".join(f"{value:.3g}" for value in self.eigenvalues[:5]),
            "covariance": f"bootstrap, {len(self._draws)} of {self.model.replicates} replicates",
        }
        responses = {"observed": self._observed, "slices": self._found.slices, "alpha": self.alpha}
        table = self._table(0.95)
        tables = {"responses": pd.DataFrame(responses, self.model.responses)}
        tables |= {name: table.loc[name] for name in ("selection", "outcome")}
        return Summary("SlicedSelection: pooled marginal SIR-α", facts, self._notes, tables)

    def plot(self) -> "Figure":
        """Each response against the outcome index, and its being observed against the other."""
        from jaxsel.report.plots import MARKS, panels

        sample = self.sample
        figure, axes = panels(2 * len(sample.y), across=2)
        step = -(-len(sample.rows) // MARKS)
        outcome, selection = (self._index_of(name, sample.x) for name in ("outcome", "selection"))
        for j, name in enumerate(self.model.responses):
            seen = sample.states[j] == 0
            views = (
                (outcome[seen], sample.y[j, seen], "outcome index", name),
                (selection, 1.0 * seen, "selection index", f"P({name} is observed)"),
            )
            for axis, link, (x, y, across, up) in zip(
                axes[2 * j :], self._links[j], views, strict=False
            ):
                grid = np.linspace(x.min(), x.max(), 200)
                axis.plot(x[::step], y[::step], ".", color="grey", markersize=3, alpha=0.5)
                axis.plot(grid, link.at(grid)[:, 0])
                axis.set_xlabel(across)
                axis.set_ylabel(up, parse_math=False)
        return figure
