"""A batch's tables are those of its fits, stacked."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxsel as js
from jaxsel.results import bulk
from tests import samples

pytestmark = pytest.mark.filterwarnings("ignore:.*g is not in the outcome")

MODEL = js.CopulaSelection(*samples.LINEAR)
NEW = pd.DataFrame({"x": [0.5, np.nan, -1.0], "z": 0.2, "trials": 7}, index=["a", "b", "c"])
QUESTIONS = {
    "conf_int": lambda own: own.conf_int(0.1),
    "auxiliary": lambda own: own.auxiliary(0.9),
    "own rows": lambda own: own.predict(),
    "index": lambda own: own.predict(NEW, "selection_index", 0.9),
    "new rows": lambda own: own.predict(NEW, "selection_probability", interval=0.9),
    "effects": lambda own: own.marginal_effects("selection_probability", level=0.9),
    "effects elsewhere": lambda own: own.marginal_effects(
        at={"z": 1.0}, variables=["x"], data=NEW.dropna(), discrete=True
    ),
    "mean": lambda own: own.population_mean(level=0.8),
    "groups": lambda own: own.population_mean("g"),
    "other population": lambda own: own.population_mean(data=NEW.dropna()),
}


def frames(margin="normal"):
    """They differ in their lengths, their labels and their groups."""
    each = [samples.gaussian(seed, 400 + 30 * seed, margin) for seed in range(3)]
    each = [
        data.assign(g=data.index % (2 + i), cluster=data.index % (50 + i), trials=samples.TRIALS)
        for i, data in enumerate(each)
    ]
    return [each[0], each[1].set_axis(each[1].index[::-1] * 2), each[2]]


def assert_stacks(batch, question, positions=None):
    found = question(batch)
    assert found.index.names[0] == "dataset"
    for position in positions or range(len(batch)):
        pd.testing.assert_frame_equal(
            pd.DataFrame(found.loc[position]),
            pd.DataFrame(question(batch[position])),
            rtol=1e-10,
            check_dtype=positions is None,
        )
    return found


@pytest.fixture(scope="module")
def batch():
    return MODEL.fit_many(frames(), starts=1)


@pytest.mark.parametrize("name", QUESTIONS)
def test_each_table_is_that_of_the_single_fit(batch, name):
    assert_stacks(batch, QUESTIONS[name])


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (js.CopulaSelection("s ~ x + z", "y ~ s(x, k=5)", scale="~ x", dependence="~ x"), {}),
        (MODEL, {"weights": "trials", "weight_type": "sampling", "cluster": "cluster"}),
        (js.ModulatedSelection(*samples.LINEAR, margin="binomial", trials="trials"), {}),
    ],
)
def test_varying_parameters_designs_and_trials(model, options):
    batch = model.fit_many(frames(model.margin), starts=1, **options)
    for question in QUESTIONS.values():
        assert_stacks(batch, question)


def test_groups_of_fits_change_nothing(batch, monkeypatch):
    whole = batch.predict(interval=0.95)
    monkeypatch.setattr(bulk, "_FITS_AT_ONCE", 1)
    pd.testing.assert_frame_equal(batch.predict(interval=0.95), whole)


def test_other_estimators_answer_as_their_fits_do():
    twostep = js.TwoStep(*samples.LINEAR).fit_many(frames())
    for name in ("conf_int", "own rows", "groups", "effects"):
        assert_stacks(twostep, QUESTIONS[name])
    assert tuple(twostep.test_selection().loc[1]) == twostep[1].test_selection()
    with pytest.raises(js.JaxselError, match="TwoStep predicts means"):
        twostep.predict(kind="quantile")


def test_a_bootstrap_has_the_effects_of_its_replicates(batch):
    draws = batch[0].bootstrap(3, seed=0)
    found = assert_stacks(draws, lambda own: own.marginal_effects("mean_selected"))
    table = draws.conf_int(statistic=lambda fit: fit.marginal_effects("mean_selected")["estimate"])
    np.testing.assert_allclose(table["std_error"], found["estimate"].unstack().std())


def test_the_tests_are_those_of_the_single_fits(batch):
    tests = batch.test_selection()
    assert [tuple(row) for row in tests.to_numpy()] == [fit.test_selection() for fit in batch]
    independent = js.CopulaSelection(*samples.LINEAR, copula="independence").fit_many(frames())
    ratio = 2 * (batch.llf - independent.llf)
    np.testing.assert_allclose(tests["pvalue"], stats.chi2.sf(ratio, 1), rtol=1e-3)
    with pytest.raises(js.JaxselError, match="none to test"):
        independent.test_selection()


def test_invalid_and_failed_data_sets_give_missing_rows():
    good = frames()
    separated = good[0].assign(s=lambda d: 1 * (d["z"] > 0), y=lambda d: np.sin(d.index))
    with pytest.warns(js.JaxselWarning, match="could not be fitted"):
        batch = MODEL.fit_many([good[0].assign(s=0), good[1], separated, good[2]], starts=1)
    assert batch.converged.tolist() == [False, True, False, True]
    for question in QUESTIONS.values():
        found = assert_stacks(batch, question, [1, 3])
        assert len(found.loc[0]) == len(found.loc[2]) == len(found.loc[1])
        assert found.loc[[0, 2]].isna().all(axis=None)
    assert batch.test_selection()["pvalue"].isna().tolist() == [True, False, True, False]
    assert batch.predict(NEW).unstack().shape == (4, 3)
    with pytest.raises(js.JaxselError, match=r"No fit of .* converged"):
        batch[::2].auxiliary()


def test_a_level_that_one_data_set_lacks():
    each = [data.assign(f=np.array(list("abc"))[data.index % 3]) for data in frames()]
    each[1] = each[1].query("f != 'a'")
    with warnings.catch_warnings(action="ignore", category=js.JaxselWarning):
        batch = js.CopulaSelection("s ~ x + z", "y ~ x + f").fit_many(each, starts=1)
    lower = batch.conf_int()["lower"].unstack(["equation", "term"])[batch.params.columns]
    assert batch.params.loc[1].isna().any()
    np.testing.assert_array_equal(lower.isna(), batch.params.isna())
    with pytest.warns(js.JaxselWarning, match="1 of 3 data sets give no predict. Data set 1: f"):
        found = batch.predict({"x": [0.0], "f": ["a"]})
    assert found.isna().tolist() == [False, True, False]


def test_a_fault_in_the_question_is_an_error(batch):
    with pytest.raises(js.JaxselError, match="Did you mean 'mean'"):
        batch.predict(kind="maen")
    with pytest.raises(js.JaxselError, match="no column 'x'"):
        batch.population_mean(data=NEW[["z"]])
    with pytest.raises(js.JaxselError, match="alpha must be"):
        batch.conf_int(5)
    with pytest.raises(TypeError, match="intervals"):
        batch.predict(intervals=0.9)


def test_extrapolation_is_one_warning():
    batch = js.CopulaSelection("s ~ x + z", "y ~ s(x, k=5)").fit_many(frames(), starts=1)
    with pytest.warns(js.JaxselWarning, match="only extrapolated") as caught:
        batch.predict({"x": [50.0]})
    assert [each.filename for each in caught] == [__file__]


def test_switching_and_ordered_models_stack_their_own_tables():
    both = [data.assign(y=data["y"].fillna(np.sin(data["x"] * 99))) for data in frames()]
    switching = js.CopulaSwitching(*samples.LINEAR).fit_many(both, starts=1)
    assert switching.theta.tolist() == [list(fit.theta) for fit in switching]
    assert tuple(switching.test_selection().loc[2]) == switching[2].test_selection()
    assert_stacks(switching, lambda own: own.predict(NEW, "effect", 0.9))
    assert_stacks(switching, lambda own: own.treatment_effects("g"))
    for name in ("conf_int", "auxiliary", "groups"):
        assert_stacks(switching, QUESTIONS[name])
    levels = [data.assign(y=data["y"].round().clip(0, 2)) for data in frames()]
    ordered = js.CopulaSelection(*samples.LINEAR, margin="ordered").fit_many(levels, starts=1)
    for question in QUESTIONS.values():
        assert_stacks(ordered, question)


def test_the_sliced_estimator_predicts_by_its_own_default():
    each = [data.assign(w=np.sin(data.index)) for data in frames()]
    sliced = js.SlicedSelection(["x", "z"], ["x", "w"], ["y"]).fit_many(each)
    assert_stacks(sliced, QUESTIONS["own rows"])
    with pytest.raises(js.JaxselError, match="A SlicedFit has no auxiliary"):
        sliced.auxiliary()
