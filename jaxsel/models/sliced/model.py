"""The link-free estimator of Chavent, Liquet and Saracco (2010)."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxsel import limits
from jaxsel.arguments import whole_number
from jaxsel.data.table import Table
from jaxsel.engine import status
from jaxsel.engine.arrays import Array, either_way, namespace
from jaxsel.errors import JaxselError, check_choice
from jaxsel.execution.lanes import Stage
from jaxsel.execution.runner import Execution, Job
from jaxsel.models.base import Estimates, Estimator, Prepared, members_of
from jaxsel.models.sliced.directions import MOST_SLICES, Directions, Responses, Shape, directions
from jaxsel.models.sliced.link import KernelFit
from jaxsel.models.sliced.result import Columns, SlicedFit
from jaxsel.models.sliced.sample import SlicedSample, sliced_sample
from jaxsel.results.base import Parts, Result
from jaxsel.results.batch import Batch

Arrays = tuple[Array, Array, Responses]  # the covariates, each row's count, and the responses

_EFFORT = 0.1  # of a climb


@either_way(static=1)
def _estimate(plan: Shape, arrays: Arrays) -> Estimates:
    xp, found = namespace(arrays[0]), directions(plan, *arrays)
    both = xp.concatenate(found[:2])
    code = xp.where(xp.isfinite(both.sum()), status.CONVERGED, status.SINGULAR)
    return Estimates(both, xp.zeros((len(both), len(both))), code, found)


def _padded_length(rows: int) -> int:
    step = max(64, 1 << max(rows.bit_length() - 3, 0))
    return -(-rows // step) * step


@dataclass(frozen=True, eq=False, repr=False)
class SlicedSelection(Estimator):
    """The directions of two indices, with no assumption on the links or the errors.

    One index decides whether each response is observed, and the other its value. Each equation
    needs a covariate of its own, and the covariates should be roughly elliptical.

    Args:
        selection: The numeric columns of the selection index.
        outcome: Those of the outcome index.
        responses: One or more columns, empty where they are not observed.
        alpha: From 0 (slice means) to 1 (slice variances). By default it is chosen from the data.
        slices: How many slices the observed values get. By default up to ten, as rows allow.
        weights: For pooling the responses. Equal by default.
        codes: Values that stand for kinds of non-response, such as the two limits of a two-limit
            model. Each kind gets a slice.
        replicates: Of the bootstrap behind `bse`, which runs when first needed.
        seed: Of that bootstrap.

    `alpha`, `slices`, `weights` and `codes` are each one value for all responses or a mapping by
    response. The first three may also be lists.
    """

    selection: Sequence[str]
    outcome: Sequence[str]
    responses: Sequence[str]
    _: KW_ONLY
    alpha: Any = None
    slices: Any = None
    weights: Any = None
    codes: Any = None
    replicates: int = 500
    seed: int = 0

    hosted = True

    def __post_init__(self) -> None:
        for role in ("selection", "outcome", "responses"):
            given = getattr(self, role)
            names = (
                (given,)
                if isinstance(given, str) or not isinstance(given, Iterable)
                else tuple(given)
            )
            if (
                not names
                or not all(isinstance(n, str) for n in names)
                or len(set(names)) < len(names)
            ):
                raise JaxselError(f"{role} must list distinct column names, not {given!r}.")
            object.__setattr__(self, role, names)
        for role, other in (("selection", "outcome"), ("outcome", "selection")):
            if set(getattr(self, role)) <= set(getattr(self, other)):
                raise JaxselError(
                    f"The {role} equation needs a covariate of its own, one that is not in the "
                    f"{other} equation. Without one the two directions cannot be told apart."
                )
        if not 3 <= len(self._covariates) <= limits.SLICED_COVARIATES:
            raise JaxselError(
                f"The two equations need 3 to {limits.SLICED_COVARIATES} covariates in all."
            )
        for name in (name for name in self.responses if name.startswith("interval(")):
            raise JaxselError(f"SlicedSelection cannot fit {name}. Use CopulaSelection.")
        if shared := set(self.responses) & set(self._covariates):
            raise JaxselError(f"{shared.pop()!r} is both a response and a covariate.")
        whole_number("replicates", self.replicates, 2)
        whole_number("seed", self.seed, 0)
        _ = self._shape

    @property
    def _covariates(self) -> list[str]:
        return list(dict.fromkeys([*self.selection, *self.outcome]))

    def _each(self, option: str, default: float, low: float, high: float) -> np.ndarray:
        given = getattr(self, option)
        if isinstance(given, Mapping):
            for name in given:
                check_choice("response", name, self.responses)
            given = [given.get(name) for name in self.responses]
        values = list(given) if np.ndim(given) else [given] * len(self.responses)
        valid = (
            v is None or (isinstance(v, int | float | np.number) and low <= v <= high)
            for v in values
        )
        if len(values) != len(self.responses) or not all(valid):
            raise JaxselError(
                f"{option} must be from {low:g} to {high:g}, once or for each response, not "
                f"{given!r}."
            )
        return np.array([default if value is None else value for value in values], dtype=float)

    @functools.cached_property
    def _options(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        weights = self._each("weights", 1, 1e-12, 1e12)
        slices = self._each("slices", 0, 1, 200).astype(np.int32)
        return slices, self._each("alpha", np.nan, 0, 1), weights / weights.sum()

    @functools.cached_property
    def _codes(self) -> dict[str, list[float]]:
        given = (
            self.codes
            if isinstance(self.codes, Mapping)
            else dict.fromkeys(self.responses, self.codes)
        )
        for name in given:
            check_choice("response", name, self.responses)
        try:
            lists: Any = {
                name: [] if given.get(name) is None else given[name] for name in self.responses
            }
            return {name: np.ravel(codes).astype(float).tolist() for name, codes in lists.items()}
        except (TypeError, ValueError):
            raise JaxselError(f"codes must be numbers, not {self.codes!r}.") from None

    @functools.cached_property
    def _shape(self) -> Shape:
        selection, outcome = (
            tuple(map(self._covariates.index, n)) for n in (self.selection, self.outcome)
        )
        kinds = 1 + max(map(len, self._codes.values()))
        return Shape(selection, outcome, kinds, max(MOST_SLICES, int(self._options[0].max())))

    @classmethod
    def from_command(cls, selection: str, outcome: str, **fields: Any) -> "SlicedSelection":
        if "responses" not in fields or "weights" in fields:
            raise JaxselError("--estimator sliced needs --responses, and takes no --weights.")
        first, second = (
            [name.strip() for name in text.split(",")] for text in (selection, outcome)
        )
        return cls(first, second, **fields)

    @property
    def columns(self) -> list[str]:
        return [*self._covariates, *self.responses]

    def _arrays(self, sample: SlicedSample, rows: int | None) -> Arrays:
        count = len(sample.rows)
        length = _padded_length(rows or count)
        x, ranks = (
            np.zeros((length, sample.x.shape[1])),
            np.zeros((2, len(sample.y), length), np.int32),
        )
        x[:count], ranks[1, :, :count] = sample.x, sample.states
        for own, y in zip(ranks[0], sample.y, strict=True):
            own[:count] = np.unique(y, return_inverse=True)[1]
        return x, 1.0 * (np.arange(length) < count), Responses(ranks[0], ranks[1], *self._options)

    def prepare(self, table: Table, options: None, rows: int | None) -> Prepared:
        sample = sliced_sample(table, self._covariates, self._codes)
        return Prepared((self._arrays(sample, rows),), self._layout.labels, self._shape, sample)

    estimate = staticmethod(_estimate)

    def effort(self, options: None, rows: int) -> float:
        return _EFFORT * super().effort(options, rows)

    @functools.cached_property
    def _layout(self) -> Columns:
        return Columns(self._covariates, tuple(self.selection), tuple(self.outcome), self._codes)

    def finish(self, prepared: Prepared, options: None, found: Estimates) -> SlicedFit:
        return SlicedFit(self, self._layout, prepared.context, found.details)

    def restore(self, parts: Parts) -> SlicedFit:
        figures, table = dict(parts["figures"]), parts["table"]
        sample = table and sliced_sample(table, self._covariates, self._codes)
        found = Directions(**figures.pop("directions"))
        figures["links"] = [[KernelFit(**link) for link in pair] for pair in figures["links"]]
        return SlicedFit(self, self._layout, sample, found, figures)

    def replicates_of(
        self, fit: SlicedFit, method: str | None, seed: int
    ) -> tuple[str, Callable[[int], Job[Result]]]:
        """A resample is the same rows with other counts."""
        sample = fit.sample
        (x, counts, responses), count = self._arrays(sample, None), len(sample.rows)

        def replicate(index: int) -> Job[Result]:
            drawn = np.random.default_rng([seed, index]).integers(count, size=count)
            arrays = x, 1.0 * np.bincount(drawn, minlength=len(counts)), responses
            return self.job(Prepared((arrays,), [], self._shape, sample), None, count)

        return "pairs", replicate

    def tracer(self, example: Prepared) -> Stage:
        return Stage(SlicedSelection._trace, (self,))

    def _trace(self, data: Mapping[str, Array]) -> tuple[Arrays, None, Array]:
        x = jnp.stack([data[name] for name in self._covariates], axis=1).astype(float)
        complete, ranks, states = ~jnp.isnan(x).any(axis=1), [], []
        valid = jnp.isfinite(x).all(where=complete[:, None])
        for name, codes in self._codes.items():
            y = jnp.asarray(data[name], float)
            kinds = [jnp.isnan(y), *(y == code for code in codes)]
            ranks.append(jnp.searchsorted(jnp.sort(y), y))
            states.append(jnp.select(kinds, list(range(1, len(kinds) + 1)), 0))
            seen = complete & (states[-1] == 0)
            spread = y.max(where=seen, initial=-jnp.inf) - y.min(where=seen, initial=jnp.inf)
            valid &= (spread > 0) & jnp.isfinite(spread)
        responses = Responses(jnp.stack(ranks), jnp.stack(states), *self._options)
        valid &= (responses.states > 0).any(where=complete)
        return (jnp.nan_to_num(x), 1.0 * complete, responses), None, valid

    def fit(self, data: object) -> SlicedFit:
        """Fit the model. It warns if the second eigenvalue does not stand clear of the third."""
        return self._fit(data, None)

    def fit_many(
        self,
        datasets: Iterable[object],
        *,
        strategy: str = "auto",
        chunk_size: int | None = None,
        workers: int | None = None,
        progress: bool | None = None,
        executor: object = None,
    ) -> Batch:
        """Fit each data set, with the options of `CopulaSelection.fit_many`."""
        how = Execution(strategy, chunk_size, workers, progress, executor)
        return self._fit_many(members_of(datasets), None, how)
