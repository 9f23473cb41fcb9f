"""A batch that the host solves as one stack has the fits that `fit` gives."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxsel as js
from jaxsel.data.table import Table
from jaxsel.engine import exact
from jaxsel.execution import runner
from tests import samples

pytestmark = pytest.mark.filterwarnings("ignore::jaxsel.JaxselWarning")

CHOICE, OUTCOME = samples.LINEAR
# Of several sizes, and with maxima inside the range of the dependence and at its ends.
DESIGNS = [(400, 0.5), (250, -0.8), (200, 1.0), (700, 0.0), (40, 0.9), (300, -0.3)]


def frames(margin="normal"):
    made = []
    for seed, (n, rho) in enumerate(DESIGNS):
        data, rng = samples.gaussian(seed, n, margin, rho), np.random.default_rng(100 + seed)
        both = data.y.fillna(data.x + rng.standard_normal(n))
        coarse = rng.random(n) < seed / 5
        ends = {"lo": both.mask(coarse, np.floor(both)), "hi": both.mask(coarse, np.ceil(both))}
        group = rng.choice(list("abc")[: 2 + (seed > 0)], n)
        made.append(data.assign(both=both, w=rng.integers(0, 4, n), g=group, **ends))
    return made


CASES = {
    "heckman": (js.CopulaSelection(CHOICE, OUTCOME), {}),
    "one start": (js.CopulaSelection(CHOICE, OUTCOME, "clayton"), {"starts": 1}),
    "given start": (js.CopulaSelection(CHOICE, OUTCOME), {"starts": {"theta": -0.5}}),
    "held": (js.CopulaSelection(CHOICE, OUTCOME), {"theta": 0.3}),
    "independence": (js.CopulaSelection(CHOICE, OUTCOME, "independence"), {}),
    "cut short": (js.CopulaSelection(CHOICE, OUTCOME), {"max_iterations": 2}),
    "weights": (js.CopulaSelection(CHOICE, "y ~ x + g"), {"weights": "w", "cov": "robust"}),
    "scale": (js.CopulaSelection(CHOICE, "y ~ x + offset(z)", scale="~ x"), {}),
    "reml": (js.CopulaSelection("s ~ x + s(z)", "y ~ s(x, bs='cr')"), {}),
    "ubre": (js.CopulaSelection("s ~ x + z", "y ~ s(x)", smoothing="ubre"), {}),
    "binary": (js.CopulaSelection(CHOICE, OUTCOME, margin="bernoulli"), {}),
    "binomial": (js.CopulaSelection(CHOICE, OUTCOME, margin="binomial", trials="trials"), {}),
    "ordered": (js.CopulaSelection(CHOICE, OUTCOME, margin="ordered"), {}),
    "switching": (js.CopulaSwitching(CHOICE, "both ~ x"), {}),
    "treatment": (js.CopulaTreatment(CHOICE, "both ~ x + s"), {}),
    "intervals": (js.CopulaSwitching(CHOICE, "interval(lo, hi) ~ x", "independence"), {}),
    "modulated": (js.ModulatedSelection(CHOICE, OUTCOME, mechanism="logit"), {}),
    "two-step": (js.TwoStep(CHOICE, OUTCOME), {}),
    "two-step, robust": (js.TwoStepSwitching(CHOICE, "both ~ x"), {"cov": "robust"}),
}


@pytest.fixture
def stacks(monkeypatch):
    """The number of data sets in each stack that is solved."""
    sizes, together = [], runner.together

    def counted(function, trees, climbs):
        sizes.append(len(trees))
        return together(function, trees, climbs)

    monkeypatch.setattr(runner, "together", counted)
    return sizes


def assert_same_fits(model, datasets, **options):
    batch = model.fit_many(datasets, **options)
    for own, data in zip(batch, datasets, strict=True):
        single = model.fit(data, **options)
        assert own.status == single.status
        if single.converged:
            pd.testing.assert_series_equal(own.params, single.params, rtol=1e-5, atol=1e-6)
            pd.testing.assert_series_equal(own.bse, single.bse, rtol=1e-4, atol=1e-6)
    return batch


@pytest.mark.parametrize("name", CASES)
def test_a_stack_gives_the_single_fits(name, stacks):
    model, options = CASES[name]
    margin = getattr(model, "margin", "normal")
    assert_same_fits(model, frames(margin), **options)
    assert max(stacks) >= len(DESIGNS) - 2


def test_a_stack_may_hold_exact_outcomes_apart(monkeypatch, stacks):
    monkeypatch.setattr(exact, "MANY_ROWS", 0)
    assert_same_fits(CASES["intervals"][0], frames())
    assert stacks == [len(DESIGNS)]


@pytest.mark.parametrize("name", ["heckman", "reml", "switching"])
def test_tests_of_selection_are_stacked_too(name, stacks):
    batch = CASES[name][0].fit_many(frames())
    statistics = batch.test_selection()["statistic"]
    assert len(stacks) == 2
    for index in np.flatnonzero(statistics.notna()):
        assert statistics[index] == pytest.approx(batch[index].test_selection().statistic, abs=1e-5)


def test_the_same_call_gives_the_same_digits_and_compiles_once(stacks, monkeypatch):
    monkeypatch.setattr(runner, "WORTH_COMPILING", 30)
    model, datasets = CASES["heckman"][0], frames()
    first, *later = (model.fit_many(datasets).params for _ in range(3))
    assert all(params.equals(first) for params in later)
    assert stacks == [len(DESIGNS)] * 3


def test_another_formula_or_count_compiles_nothing(monkeypatch):
    CASES["heckman"][0].fit_many(frames())
    monkeypatch.delattr(jax.stages.Lowered, "compile")
    batch = js.CopulaSelection("s ~ x + z + w", "y ~ s(x) + w").fit_many(frames()[1:])
    assert batch.converged.sum() >= 3


def test_counts_under_vmap_share_a_few_widths():
    model = CASES["two-step"][0]
    job = model.job(model.prepared(Table.of(frames()[0]), model.options()), model.options(), 400)
    plans = (runner.Schedule.of(job, n, runner.Execution(), "vmap") for n in range(17, 65))
    assert {plan.lanes for plan in plans} == {32, 64}
