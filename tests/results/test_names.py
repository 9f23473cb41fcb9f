"""Terms are found as they were typed, and names stay text."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.cbook import is_math_text
from matplotlib.text import Text

import jaxsel as js
from tests import samples

TYPED = {
    "I(x**2)": "I(x ** 2)",
    "I(x^3/1e1)": "I(x ** 3 / 10.0)",
    "{x*z}": "x * z",
    "`my column`": "my column",
    'C(g,Treatment("b"))[T.a: 1]': "C(g, Treatment('b'))[T.a: 1]",
    "x:I(z>0)": "x:I(z > 0)",
}


@pytest.fixture(scope="module")
def data():
    rows = samples.gaussian(0).assign(g=np.resize(["a: 1", "b"], 1000))
    return rows.assign(**{"my column": np.sin(np.arange(1000))})


def test_a_coefficient_is_found_as_typed(data):
    terms = " + ".join(term.partition("[")[0] for term in TYPED)
    model = js.CopulaSelection("s ~ x + z", f"y ~ {terms}")
    fit = model.fit(data, starts={("outcome", "I(x**2)"): 0.1})
    batch, replicates = model.fit_many([data], starts=1), fit.bootstrap(3, seed=0)
    for typed, reported in TYPED.items():
        key, row = ("outcome", typed), fit.tidy().set_index("term").loc[reported]
        found = [
            fit.params[key],
            fit.params["outcome"][typed],
            fit.params.loc[[key]].item(),
            batch.params[key].item(),
            replicates.conf_int().loc[key, "estimate"],
            js.pool([fit, fit]).params[key],
            fit.conf_int().loc[key].mean(),
            fit.conf_int(terms=key).iloc[0].mean(),
        ]
        assert found == pytest.approx([row["estimate"]] * len(found), abs=1e-6)
        assert fit.cov_params().at[key, key] == pytest.approx(fit.bse[key] ** 2)
        assert key in fit.pvalues
    assert fit.sensitivity([0.0])["I(x**2)"].notna().all()
    with pytest.raises(KeyError):
        fit.params["outcome", "I(x**4)"]
    assert type(js.TwoStep(*samples.LINEAR).fit(data).params) is pd.Series


def test_a_smooth_and_a_truth_are_found_as_typed(data):
    fit = js.CopulaSelection("s ~ x + z", "y ~ s(x, k=5)").fit(data, starts=1)
    pd.testing.assert_frame_equal(fit.smooth("outcome", "s(x, k=5)"), fit.smooth("outcome", "s(x)"))
    model, truth = js.TwoStep("s ~ x + z", "y ~ x + I(x**2)"), {("outcome", "I(x**2)"): 0}
    summary = js.Study(lambda rng: data, {"m": model}, replicates=2, truth=truth).run().summary()
    assert summary.query("measure == 'bias'")["quantity"].tolist() == ["outcome I(x ** 2)"]


@pytest.mark.parametrize("call", ["C", "factor", "as.factor"])
def test_a_factor_is_a_response(call, data):
    rows = data.assign(high=np.where(data["y"] > 0, "yes", "no"))
    for model, outcome, options in (
        (js.TwoStep, "y ~ x", {}),
        (js.TwoStepTreatment, "x ~ s", {}),
        (js.CopulaSelection, "high ~ x", {"margin": "bernoulli"}),
    ):
        expected = model("s ~ z", outcome, **options).fit(rows).params
        outcome = outcome.replace("high", f"{call}(high)")
        pd.testing.assert_series_equal(
            model(f"{call}(s) ~ z", outcome, **options).fit(rows).params, expected
        )
    with pytest.raises(js.JaxselError, match="makes its response a factor"):
        js.CopulaSelection("s ~ z", f"{call}(y) ~ x")


def test_errors_about_levels_name_them(data):
    for term in ("I(g == 'c')", "C(g, Treatment('c'))"):
        with pytest.raises(js.JaxselError, match="Known levels: 'a: 1', 'b'"):
            js.TwoStep("s ~ x + z", f"y ~ {term}").fit(data)
    for slip in ("B", "ｂ"):
        rows = data.assign(g=data["g"].mask(data.index == data["s"].idxmax(), slip))
        with pytest.raises(js.JaxselError, match=f"Separation.*only in case, width.*'{slip}'"):
            js.CopulaSelection("s ~ x + z + g", "y ~ x").fit(rows, starts=1)


def test_an_ordered_by_can_be_written_as_in_mgcv(data):
    rows = data.assign(g=pd.Categorical(data["g"], ordered=True))
    fit = js.CopulaSelection("s ~ x + z", "y ~ s(x, k=5) + s(x, k=5, by=I(g == 'b'))").fit(rows, 1)
    assert fit.smooths.index.get_level_values("term").tolist() == ["s(x)", "s(x):I(g == 'b')"]
    assert fit.converged


def assert_shows_as_text(figure, names):
    figure.canvas.draw()
    texts = figure.findobj(Text)
    assert set(names) <= {text.get_text() for text in texts}
    assert not [t for t in texts if t.get_parse_math() and is_math_text(t.get_text())]
    plt.close(figure)


def test_levels_and_names_stay_text_in_plots(data):
    levels = ["_under $10k", "$10k_$20k", "$20k to $50k"]
    income = pd.cut(data["x"] + np.sin(np.arange(1000)), [-9, 0, 1, 9], labels=levels)
    model = js.CopulaTreatment("s ~ x + z", "income ~ s", "frank", "ordered")
    assert_shows_as_text(model.fit(data.assign(income=income), starts=1).plot("mte"), levels)
    estimators = {"_$a_$": js.TwoStep(*samples.LINEAR)}
    truth, settings = {("outcome", "x"): 0.5}, {"$b_$": ["$1_$", "$2_$"]}
    study = js.Study(lambda rng, **_: samples.gaussian(rng), estimators, settings, 2, truth=truth)
    assert_shows_as_text(study.run().plot(), ["_$a_$", "$b_$", "$1_$"])
