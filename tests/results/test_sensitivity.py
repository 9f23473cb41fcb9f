"""Refits with something held: sensitivity analyses and profile intervals."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import jaxsel as js
from tests import samples

MODEL = js.CopulaSelection(*samples.LINEAR)
DATA = samples.gaussian(0, 400).assign(group=np.arange(400) % 50)
THRESHOLD = stats.chi2.ppf(0.95, 1)


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(DATA)


def test_each_row_is_the_fit_with_that_dependence_held():
    table = MODEL.fit(DATA, cluster="group").sensitivity([0.5, -0.3, 0], level=0.9)
    assert table.index.tolist() == [0.5, -0.3, 0]
    assert list(table) == ["llf", "Intercept", "x", "population_mean", "theta", "status"]
    long = table.tidy().set_index(["tau", "quantity"])
    for tau, row in table.iterrows():
        held = MODEL.fit(DATA, theta=np.sin(np.pi * tau / 2), cluster="group")
        mean = held.population_mean(level=0.9).iloc[0]
        expected = [held.llf, *held.params["outcome"], mean["estimate"], held.theta]
        assert row.iloc[:5].tolist() == pytest.approx(expected, abs=1e-5)
        np.testing.assert_allclose(long.loc[(tau, "population_mean")], mean.iloc[:4], atol=1e-5)
        assert long.loc[(tau, "x"), "std_error"] == pytest.approx(held.bse["outcome", "x"], 1e-4)
        assert "theta was held fixed" in table.fits[tau].summary()
    assert table.loc[0, "x"] == pytest.approx(smf.ols("y ~ x", DATA).fit().params["x"], abs=1e-5)


def test_smoothing_is_chosen_again(smooth_fit):
    held = smooth_fit.model.fit(samples.equation_9(0), theta=-0.5)
    row = smooth_fit.sensitivity(theta=[-0.5]).loc[-0.5]
    assert row["tau"] == pytest.approx(-1 / 3)
    assert row["u"] == pytest.approx(held.params["outcome", "u"], abs=2e-3)
    assert row["llf"] == pytest.approx(held.llf, abs=0.05)


def test_it_works_where_the_dependence_is_not_identified():
    """With a binary outcome and no covariates, the prevalence runs between Manski's bounds."""
    data = samples.gaussian(0, 400, "bernoulli")
    with pytest.warns(js.JaxselWarning, match=r"not identified.*sensitivity\(\)"):
        singular = js.CopulaSelection("s ~ 1", "y ~ 1", margin="bernoulli").fit(data)
    table, low = singular.sensitivity(), data["y"].sum() / len(data)
    assert (table["status"] == "converged").all()
    assert np.ptp(table["llf"]) < 1e-6
    assert table["population_mean"].is_monotonic_decreasing
    assert table.loc[[0.9, 0, -0.9], "population_mean"].tolist() == pytest.approx(
        [low, data["y"].mean(), low + 1 - data["s"].mean()], abs=2e-3
    )
    assert [axis.get_title() for axis in table.plot().axes] == ["population_mean", "log-likelihood"]


def test_where_the_sign_is_lost():
    table = js.CopulaSelection("s ~ x + z", "I(y - 0.45 * x) ~ x").fit(DATA).sensitivity()
    zero, first, last = table.tipping_points().loc["x"]
    assert first < zero < last
    long = table.fits[0].sensitivity([zero, first, last]).tidy().query("quantity == 'x'")
    assert np.diag(long[["estimate", "upper", "lower"]]) == pytest.approx(0, abs=1e-3)
    figure = table.plot("x")
    assert figure.axes[0].texts[0].get_text() == f"{zero:.2g}"
    assert len(figure.legends[0].texts) == 3


def test_other_families_hold_exactly_that_tau():
    table = js.CopulaSelection(*samples.LINEAR, copula="frank").fit(DATA).sensitivity([-0.6, 0.25])
    assert [fit.tau for fit in table.fits.values()] == pytest.approx([-0.6, 0.25], abs=1e-9)
    one_sided = js.CopulaSelection(*samples.LINEAR, copula="clayton").fit(DATA)
    assert one_sided.sensitivity().index[[0, -1]].tolist() == [0, 0.9]
    with pytest.raises(js.JaxselError, match=r"cannot reach tau = -0.2.*clayton90"):
        one_sided.sensitivity([-0.2])


def test_a_model_without_tau_holds_its_own_parameter():
    model = js.ModulatedSelection(*samples.LINEAR, mechanism="logit")
    fit = model.fit(DATA)
    table = fit.sensitivity()
    assert table.index.name == "alpha"
    assert table["llf"].iloc[3] == pytest.approx(model.fit(DATA, theta=table.index[3]).llf)
    with pytest.raises(js.JaxselError, match="has no tau"):
        fit.sensitivity([0.1])


def two_sided():
    rng = np.random.default_rng(0)
    x, z, first, noise = rng.standard_normal((4, 400))
    treated = 1 * (0.5 * x + z + first > 0)
    return {"s": treated, "y": 0.5 * x + treated + 0.5 * first + noise, "x": x, "z": z}


def test_a_treatment_model_shows_its_effects():
    model, data = js.CopulaTreatment("s ~ x + z", "y ~ x + s"), two_sided()
    table = model.fit(data).sensitivity()
    effects = model.fit(data, theta=np.sin(0.15 * np.pi)).treatment_effects()["estimate"]
    np.testing.assert_allclose(table.loc[0.3, effects.index].tolist(), effects, atol=1e-5)
    assert 0.3 < table.tipping_points().loc["ate", "zero_at"] < 0.9
    assert table.plot().axes[0].get_title() == "ate"


def test_a_switching_model_holds_one_value_for_both_or_a_pair():
    model, data = js.CopulaSwitching("s ~ x + z", "y ~ x"), two_sided()
    fit = model.fit(data)
    pairs = fit.sensitivity([(0, 0), (0, 1 / 3), (1 / 3, 1 / 3)])
    held = model.fit(data, theta=(0, 0.5))
    expected = [held.params["outcome1", "x"], held.treatment_effects().loc["att", "estimate"]]
    assert pairs.iloc[1][["outcome1 x", "att"]].tolist() == pytest.approx(expected, abs=1e-5)
    assert fit.sensitivity([1 / 3])["ate"].item() == pytest.approx(pairs["ate"].iloc[2])
    with pytest.raises(js.JaxselError, match="needs a path"):
        pairs.plot()
    ends = np.tanh(fit.conf_int(method="profile", terms=("dependence1", "Intercept")).iloc[0])
    assert fit.profile(of="theta1").interval == pytest.approx(tuple(ends), abs=2e-3)
    with pytest.raises(js.JaxselError, match="of='theta0'"):
        fit.profile()


def test_a_mean_that_cannot_be_had_is_left_out():
    data = DATA.assign(w=np.where(DATA["s"], DATA["group"], np.nan))
    with pytest.warns(js.JaxselWarning, match="coefficients alone.*needs w"):
        table = js.CopulaSelection("s ~ x + z", "y ~ x + w").fit(data).sensitivity([0.2])
    assert "population_mean" not in table


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tau": [1.5]}, "cannot reach tau = 1.5"),
        ({"tau": []}, "list of numbers"),
        ({"tau": [0.1, np.nan]}, "list of numbers"),
        ({"tau": "strong"}, "list of numbers"),
        ({"tau": [(0.1, 0.2)]}, "list of numbers"),
        ({"tau": [0.1, 0.1]}, "repeats"),
        ({"tau": [0.1], "theta": [0.1]}, "not both"),
        ({"theta": [2]}, "from -1"),
    ],
)
def test_bad_values_are_refused(fit, options, message):
    with pytest.raises(js.JaxselError, match=message):
        fit.sensitivity(**options)


def held_slope(value, data=DATA, **options):
    model = js.CopulaSelection("s ~ x + z", "y ~ offset(shift)")
    return model.fit(data.assign(shift=value * data["x"]), **options)


def test_profile_intervals_end_where_a_fit_with_an_offset_says(fit):
    ends = fit.conf_int(method="profile")
    assert ends.index.equals(fit.params.index)
    for end in ends.loc["outcome", "x"]:
        assert 2 * (fit.llf - held_slope(end).llf) == pytest.approx(THRESHOLD, abs=1e-3)
    for end in ends.loc["selection", "Intercept"]:
        model = js.CopulaSelection("s ~ 0 + x + z + offset(shift)", "y ~ x")
        deviance = 2 * (fit.llf - model.fit(DATA.assign(shift=end)).llf)
        assert deviance == pytest.approx(THRESHOLD, abs=1e-3)
    theta = np.tanh(ends.loc["dependence", "Intercept"])
    assert tuple(theta) == pytest.approx(fit.profile().interval, abs=1e-3)


def test_a_robust_profile_interval_is_scaled_by_the_design_effect(fit):
    robust = MODEL.fit(DATA, cluster="group")
    effect = (robust.bse / fit.bse)["outcome", "x"] ** 2
    for end in robust.conf_int(0.1, "profile", terms=("outcome", "x")).iloc[0]:
        deviance = 2 * (fit.llf - held_slope(end).llf)
        assert deviance == pytest.approx(stats.chi2.ppf(0.9, 1) * effect, abs=1e-3)


def test_profile_intervals_on_a_boundary_and_of_what_is_held():
    model = js.CopulaSelection(*samples.LINEAR, copula="clayton")
    data = samples.gaussian(0, 400, rho=-0.4)
    fit = model.fit(data)
    assert fit.status == "boundary"
    low, high = fit.conf_int(method="profile", terms=[("dependence", "Intercept")]).iloc[0]
    assert low == -np.inf
    assert 2 * (fit.llf - model.fit(data, theta=np.exp(high)).llf) == pytest.approx(THRESHOLD, 1e-3)
    held = MODEL.fit(DATA, theta=0.3).conf_int(method="profile")
    assert held.isna().any(axis=1).tolist() == [False] * 6 + [True]


def test_a_profile_interval_spans_every_high_maximum():
    fit = js.CopulaSelection("s ~ x", "y ~ x").fit(samples.gaussian(4, 400))
    assert len(fit.modes) > 1
    assert fit.llf - fit.modes[1].llf < THRESHOLD / 2
    low, high = fit.conf_int(method="profile", terms=("outcome", "x")).iloc[0]
    assert all(low < mode.params["outcome", "x"] < high for mode in fit.modes[:2])
    assert fit.conf_int().loc[("outcome", "x"), "upper"] < fit.modes[1].params["outcome", "x"]


@pytest.mark.parametrize(
    ("copula", "rho", "selection", "seed"),
    [("gaussian", 0.5, "x + z", 0), ("clayton", -0.4, "x + z", 0), ("gaussian", 0.5, "x", 4)],
    ids=["inside", "on a boundary", "two maxima"],
)
def test_the_profile_interval_of_a_mean_ends_where_a_fit_with_an_offset_says(
    copula, rho, selection, seed
):
    """The mean over rows with x = 1 is the intercept of a model in x − 1."""
    data = samples.gaussian(seed, 400, rho=rho)
    fit = js.CopulaSelection(f"s ~ {selection}", "y ~ x", copula).fit(data)
    with warnings.catch_warnings(action="ignore"):
        wald = fit.population_mean(data={"x": [1]})
    table = fit.population_mean(data={"x": [1]}, method="profile")
    assert table[["estimate", "std_error"]].equals(wald[["estimate", "std_error"]])
    model = js.CopulaSelection(f"s ~ {selection}", "y ~ 0 + I(x - 1) + offset(shift)", copula)
    for end in table.loc["all", ["lower", "upper"]]:
        root = np.sqrt(2 * (fit.llf - model.fit(data.assign(shift=end)).llf))
        assert root == pytest.approx(np.sqrt(THRESHOLD), abs=0.05)


def test_a_mean_follows_the_profile_near_the_end_of_a_short_range(tmp_path):
    model = js.CopulaSelection(*samples.LINEAR, "amh")
    near, far = samples.gaussian(0, 400, rho=0.3), samples.gaussian(0, 4000, rho=0.0)
    batch = model.fit_many([far, near])
    profile = batch[1].population_mean(method="profile")
    pd.testing.assert_frame_equal(batch.population_mean().loc[1], profile)
    for fit in (batch[0], model.fit(near, theta=0.9), MODEL.fit(near)):  # none of which may warn
        assert fit.population_mean().equals(fit.population_mean(method="wald"))
    for answering in (batch[1], batch):
        with pytest.warns(js.JaxselWarning, match='too narrow. Pass method="profile"'):
            wald = answering.population_mean(method="wald")
    assert profile["lower"].item() < wald["lower"].iloc[-1] - 0.02

    batch[1].save(tmp_path / "bare", data=False)
    with pytest.warns(js.JaxselWarning, match="too narrow.* could not replace.* data=False"):
        assert js.load(tmp_path / "bare").population_mean(data=near)["std_error"].item() > 0


@pytest.mark.filterwarnings("ignore:.* is not in the outcome")
def test_profile_means_by_group_in_a_batch_and_with_the_dependence_held(fit):
    data = DATA.assign(side=DATA["z"] > 0)
    batch = MODEL.fit_many([data, data.head(300)])
    table = batch.population_mean("side", method="profile")
    pd.testing.assert_frame_equal(table.loc[1], batch[1].population_mean("side", method="profile"))
    gaps = (table - batch.population_mean("side"))[["lower", "upper"]].div(
        table["std_error"], axis=0
    )
    assert 0 < gaps.abs().max(axis=None) < 0.5
    held = MODEL.fit(DATA, theta=0.3)
    pd.testing.assert_frame_equal(held.population_mean(method="profile"), held.population_mean())


def test_profile_intervals_with_smooths_are_near_the_wald_ones(smooth_fit):
    ends = smooth_fit.conf_int(method="profile", terms=[("outcome", "u"), ("outcome", "s(z1).1")])
    gaps = (ends - smooth_fit.conf_int(terms=ends.index)).div(smooth_fit.bse[ends.index], axis=0)
    assert gaps.abs().max(axis=None) < 0.35


@pytest.mark.parametrize("edges", [[-0.1, 0.7], [-0.2, 0.4, 1.0]])
def test_an_ordered_outcome(edges):
    """Turning the levels round turns the cuts round, and the solver treats the last one apart."""
    data = DATA.assign(y=np.where(DATA["s"], np.digitize(DATA["y"], edges), np.nan))
    model = js.CopulaSelection(*samples.LINEAR, "frank", "ordered")
    fit, turned = model.fit(data), model.fit(data.assign(y=-data["y"]))
    ends, others = (
        own.conf_int(method="profile", terms=[key for key in own.labels if key[0] == "cut"])
        for own in (fit, turned)
    )
    np.testing.assert_allclose(ends, -others.to_numpy()[::-1, ::-1], atol=1e-4)
    shares = fit.sensitivity([-0.3, 0.3]).filter(like="population_mean")
    assert list(shares)[:2] == ["population_mean 0", "population_mean 1"]
    np.testing.assert_allclose(shares.sum(axis=1), 1)


def test_profile_intervals_are_refused_in_words(fit):
    with pytest.raises(js.JaxselError, match="Did you mean 'outcome x'"):
        fit.conf_int(method="profile", terms=("outcome", "xx"))
    with pytest.raises(js.JaxselError, match="Unknown interval method"):
        fit.conf_int(method="likelihood")
    with pytest.raises(js.JaxselError, match="maximises no likelihood"):
        js.TwoStep(*samples.LINEAR).fit(DATA).conf_int(method="profile")
    with pytest.raises(js.JaxselError, match="Unknown interval method"):
        fit.population_mean(method="likelihood")
    with pytest.raises(js.JaxselError, match="maximises no likelihood"):
        js.TwoStep(*samples.LINEAR).fit(DATA).population_mean(method="profile")
