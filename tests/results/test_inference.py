from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import jaxsel as js
from tests import samples

MODEL = js.CopulaSelection(*samples.LINEAR)
DATA = samples.gaussian(0).assign(
    group=np.arange(1000) % 40, count=1 + np.arange(1000) % 2 * (np.arange(1000) < 400)
)


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(DATA)


def test_predictions_follow_the_textbook_formulas(fit):
    a, mean = (fit.predict(kind=kind) for kind in ("selection_index", "outcome_index"))
    pull = fit.theta * fit.sigma * stats.norm.pdf(a)
    expected = {
        "mean": mean, "selection_probability": stats.norm.cdf(a),
        "mean_selected": mean + pull / stats.norm.cdf(a),
        "mean_unselected": mean - pull / stats.norm.sf(a),
        "quantile": mean + fit.sigma * stats.norm.ppf(0.9),
    }  # fmt: skip
    for kind, values in expected.items():
        np.testing.assert_allclose(fit.predict(DATA[["x", "z"]], kind, q=0.9), values, atol=1e-8)


def test_interval_is_the_delta_method(fit):
    def mean_selected(b):
        a = b[:3] @ [1, 0.4, -1]
        return b[3:5] @ [1, 0.4] + np.exp(b[5]) * np.tanh(b[6]) * stats.norm.pdf(
            a
        ) / stats.norm.cdf(a)

    beta = fit.params.to_numpy()
    slope = (
        np.array([mean_selected(beta + e) - mean_selected(beta - e) for e in 1e-6 * np.eye(7)])
        / 2e-6
    )
    found = fit.predict(pd.Series({"x": 0.4, "z": -1}), "mean_selected", 0.9).iloc[0]
    assert found["std_error"] == pytest.approx(np.sqrt(slope @ fit.cov_params() @ slope), rel=1e-6)
    assert found["upper"] - found["estimate"] == pytest.approx(1.644854 * found["std_error"])
    extreme = fit.predict({"x": [0], "z": [4]}, "selection_probability", 0.999).iloc[0]
    assert 0 < extreme["lower"] < extreme["estimate"] < extreme["upper"] < 1


@pytest.mark.filterwarnings("ignore:.*beyond the range")
def test_marginal_effects_are_differences_of_predictions(smooth_fit, wage_fit, mroz):
    for fit, data, name in ((smooth_fit, samples.equation_9(0), "z1"), (wage_fit, mroz, "exper")):
        for kind in ("mean_selected", "selection_probability"):
            up, down = (
                fit.predict(data.assign(**{name: data[name] + h}), kind) for h in (1e-4, -1e-4)
            )
            effect = fit.marginal_effects(kind, variables=[name]).loc[name, "estimate"]
            assert effect == pytest.approx((up - down).mean() / 2e-4, rel=1e-5)
    weights = pd.Series({("outcome", "exper"): 1, ("outcome", "I(exper ** 2)"): 20})
    at_ten = wage_fit.marginal_effects(at={"exper": 10}).loc["exper"]
    assert at_ten["estimate"] == pytest.approx(wage_fit.params[weights.index] @ weights)
    variance = weights @ wage_fit.cov_params().loc[weights.index, weights.index] @ weights
    assert at_ten["std_error"] == pytest.approx(np.sqrt(variance))


def test_factors_give_contrasts():
    fit = js.CopulaSelection("s ~ x + z", "y ~ g").fit(
        DATA.assign(g=np.where(DATA["x"] > 0, "high", "low"))
    )
    effect = fit.marginal_effects().loc["g[low - high]"]
    assert effect.iloc[:2].tolist() == pytest.approx(
        [fit.params["outcome", "g[T.low]"], fit.bse["outcome", "g[T.low]"]]
    )


def test_population_mean_covers_the_truth():
    batch = MODEL.fit_many([samples.gaussian(seed) for seed in range(150)], starts=1)
    means = pd.concat([fit.population_mean() for fit in batch])
    assert means["std_error"].mean() == pytest.approx(means["estimate"].std(), rel=0.17)
    assert means["estimate"].mean() == pytest.approx(0.2, abs=0.012)
    assert means["naive"].mean() > 0.4


def test_population_mean_by_group(fit):
    with pytest.warns(js.JaxselWarning, match="count is not in the outcome equation"):
        groups = fit.population_mean(by="count")
    np.testing.assert_allclose(groups["estimate"], fit.predict().groupby(DATA["count"]).mean())
    np.testing.assert_allclose(groups["naive"], DATA.groupby("count")["y"].mean())


@pytest.mark.parametrize("cov", ["model", "robust"])
def test_frequency_weights_equal_repeated_rows(cov, smooth_fit):
    data = samples.equation_9(0).assign(count=DATA["count"])
    weighted = smooth_fit.model.fit(data, weights="count", cov=cov)
    repeated = smooth_fit.model.fit(data.loc[data.index.repeat(data["count"])], cov=cov)
    assert (weighted.nobs, weighted.bic) == pytest.approx((repeated.nobs, repeated.bic), abs=0.02)
    numbers = ["estimate", "std_error"]
    np.testing.assert_allclose(weighted.tidy()[numbers], repeated.tidy()[numbers], rtol=1e-3)


def test_sampling_weights_have_no_scale():
    a, b = (
        MODEL.fit(DATA, weights=k * (1 + DATA["x"] ** 2), weight_type="sampling") for k in (1, 500)
    )
    assert (a.cov_type, a.nobs) == ("robust", 1000)
    np.testing.assert_allclose(a.bse, b.bse, rtol=1e-6)


@pytest.mark.parametrize("cluster", [None, "group"])
def test_sandwich_errors_match_statsmodels(cluster):
    fit = js.CopulaSelection(*samples.LINEAR, copula="independence").fit(
        DATA, cov="robust", cluster=cluster
    )
    units = 40 if cluster else 1000
    for name, model, data in (("selection", smf.probit, DATA), ("outcome", smf.ols, DATA.dropna())):
        options = {"cov_type": "HC0"}
        if cluster:
            options = {
                "cov_type": "cluster",
                "cov_kwds": {"groups": data["group"], "use_correction": False},
            }
        theirs = model(getattr(fit.model, name), data).fit(**options)
        np.testing.assert_allclose(
            fit.bse[name], theirs.bse * np.sqrt(units / (units - 1)), rtol=1e-5
        )


def test_selection_test_holds_its_level_and_has_power(smooth_fit):
    """Of 800 samples, a test of size 11% would reject at most 60 with a chance below 0.001."""
    estimators = {"model": js.studies.Estimator(smooth_fit.model, starts=1, test=True)}
    study = js.Study(lambda rng: samples.equation_9(rng, rho=0.0), estimators, replicates=800)
    pvalues = study.run().results["pvalue"].to_numpy()
    data = samples.equation_9(1, rho=0.0)
    in_study = js.Study(lambda rng: data, estimators, replicates=1).run().results["pvalue"].item()
    assert smooth_fit.model.fit(data).test_selection().pvalue == pytest.approx(in_study, abs=1e-3)
    assert 22 <= (pvalues < 0.05).sum() <= 60
    assert 0.46 < pvalues.mean() < 0.54
    assert smooth_fit.test_selection().pvalue < 0.01
    assert smooth_fit.smooths["p_value"].max() < 1e-3


def test_profile_and_test_agree_with_held_fits(fit):
    assert fit.test_selection().statistic == pytest.approx(
        2 * (fit.llf - MODEL.fit(DATA, theta=0).llf), abs=1e-4
    )
    for end in fit.profile().interval:
        assert 2 * (fit.llf - MODEL.fit(DATA, theta=end).llf) == pytest.approx(3.841, abs=0.01)


@pytest.mark.parametrize("method", ["pairs", "cluster", "parametric"])
def test_bootstrap(method):
    fit = MODEL.fit(DATA, cluster="group" if method == "cluster" else None)
    replicates = fit.bootstrap(300, seed=1, method=method)
    assert replicates.failures == 0
    np.testing.assert_allclose(replicates.params.std(), fit.bse, rtol=0.2)
    pd.testing.assert_frame_equal(
        fit.bootstrap(20, seed=1, method=method, workers=1).params,
        replicates.params[:20],
        rtol=1e-12,  # a larger stack sums in another order
        atol=1e-12,
    )
    assert replicates[5].nobs == 1000
    for kind in ("percentile", "bca"):
        interval = replicates.conf_int(method=kind, statistic=lambda fit: fit.sigma).iloc[0]
        np.testing.assert_allclose(
            interval[["lower", "upper"]],
            fit.auxiliary().loc["sigma", ["lower", "upper"]],
            atol=0.012,
        )


def test_bca_matches_scipy_where_simpler_intervals_do_not():
    """SciPy gets the same replicates, and takes its acceleration from the jackknife."""
    data = DATA[:250]
    fit = MODEL.fit(data)
    replicates = fit.bootstrap(1000, seed=0)
    draws = np.asarray(replicates.sigma)[replicates.converged]
    expected = stats.bootstrap(
        (np.arange(len(data)),),
        lambda rows: MODEL.fit(data.iloc[rows], starts=1).sigma,
        n_resamples=0,
        vectorized=False,
        method="BCa",
        bootstrap_result=SimpleNamespace(bootstrap_distribution=draws),
    ).confidence_interval
    bca, percentile = (
        replicates.conf_int(method=kind, statistic=lambda fit: fit.sigma)[["lower", "upper"]].iloc[
            0
        ]
        for kind in ("bca", "percentile")
    )
    np.testing.assert_allclose(percentile, np.quantile(draws, [0.025, 0.975]))
    bias = stats.norm.ppf((draws < fit.sigma).mean())
    unaccelerated = np.quantile(draws, stats.norm.cdf(2 * bias + stats.norm.ppf([0.025, 0.975])))
    for simpler in (percentile.to_numpy(), unaccelerated):
        assert np.abs(bca.to_numpy() - expected).sum() < 0.25 * np.abs(simpler - expected).sum()


def test_failed_replicates_are_counted():
    data = DATA.assign(z=np.isin(np.arange(1000), [DATA["s"].idxmin(), DATA["s"].idxmax()]) * 1.0)
    with pytest.warns(js.JaxselWarning, match=r"\d+ of 30 bootstrap replicates failed"):
        replicates = MODEL.fit(data).bootstrap(30, seed=0)
    assert (replicates.conf_int()["failed"] == replicates.failures).all()
    assert replicates.counts.sum() == 30


def test_compare(fit):
    ranking = js.compare(MODEL, DATA, copulas=["independence", "gaussian"])
    assert ranking.index.tolist() == ["gaussian", "independence"]
    seen, fits = DATA["s"] == 1, list(ranking.fits.values())

    def rows(fit):
        a, e, rho = (
            fit.predict(kind="selection_index"),
            (DATA["y"] - fit.predict()) / fit.sigma,
            np.nan_to_num(fit.theta),
        )
        chosen = (
            stats.norm.logpdf(e)
            - np.log(fit.sigma)
            + stats.norm.logcdf((a + rho * e) / np.sqrt(1 - rho**2))
        )
        return np.where(seen, chosen, stats.norm.logsf(a)) - fit.edf / 1000

    gaps = rows(fits[0]) - rows(fits[1])
    assert ranking["vuong"].iloc[1] == pytest.approx(stats.ttest_1samp(gaps, 0).statistic, rel=1e-5)
    assert ranking["clarke"].iloc[1] == pytest.approx(np.sign(gaps).sum() / 1000**0.5, rel=1e-3)
    for other, message in (
        (DATA[1:], "different rows"),
        (DATA.assign(y=np.exp(DATA["y"])), "different responses"),
    ):
        with pytest.raises(js.JaxselError, match=message):
            js.compare([fit, MODEL.fit(other)])


def test_checks(smooth_fit):
    assert not smooth_fit.check().notes
    data = samples.equation_9(0)
    data = data.assign(y2=data["y2"] + 2 * np.sin(22 * data["z1"]), z2=data["z2"])
    report = (
        js.CopulaSelection(samples.SMOOTH[0], samples.SMOOTH[1] + " + offset(0 * z2)")
        .fit(data, starts=1)
        .check()
    )
    assert "no exclusion restriction" in report
    assert "s(z1) in the outcome equation may be too small" in report


def test_tables_escape_names():
    fit = js.CopulaSelection("s ~ x + z", "y ~ `a_b|<c>%`").fit(
        DATA.assign(**{"a_b|<c>%": DATA["x"]})
    )
    assert r"a\_b\|\<c\>%" in fit.to_markdown()
    assert r"a\_b\textbar{}\textless{}c\textgreater{}\%" in fit.to_latex()
    assert "&lt;c&gt;" in fit._repr_html_()
    assert "<c>" not in fit._repr_html_() + js.table(fit, format="html")
    cell = f"{fit.params['selection', 'z']:.3f} ({fit.bse['selection', 'z']:.3f})"
    assert f"| z | {cell} | {cell} |" in js.table({"one": fit, "two": fit})


def test_plots(smooth_fit):
    axis = smooth_fit.plot().axes[2]
    np.testing.assert_allclose(
        axis.lines[0].get_ydata(), smooth_fit.smooth("outcome", "s(z1)")["estimate"]
    )
    for kind, label in (
        ("qq", "quantile residual"),
        ("copula", "outcome error"),
        ("profile", "log-likelihood"),
    ):
        assert label in smooth_fit.plot(kind).axes[0].get_ylabel()
