"""Over estimators and covariances: other routes to the same rows or the same fit change nothing."""

import contextlib
import functools
import pickle
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import jaxsel as js

SAMPLING = {"weights": "w", "weight_type": "sampling"}
COVARIANCES = {
    "model": {},
    "robust": {"cov": "robust"},
    "frequency": {"weights": "f"},
    "sampling": SAMPLING,
    "cluster": {"cluster": "psu", **SAMPLING},
    "survey": {"cluster": "psu", "strata": "stratum", "subpopulation": "adult", **SAMPLING},
    "jackknife": {"cluster": "stratum", "cov": "jackknife", "weights": "f"},
    "replicates": {"weights": "w", "replicates": js.ReplicateWeights("rep*", "bootstrap")},
}
CHOICE, TERMS = "s ~ x + z", "x + I(x**2) + g"
MODELS = {
    "copula": js.CopulaSelection(CHOICE, f"y ~ {TERMS}"),
    "smooth": js.CopulaSelection(CHOICE, "y ~ s(x, k=5) + g"),
    "binary": js.CopulaSelection(CHOICE, f"I(y > 1) ~ {TERMS}", margin="bernoulli"),
    "modulated": js.ModulatedSelection(CHOICE, f"y ~ {TERMS}"),
    "switching": js.CopulaSwitching(CHOICE, f"y ~ {TERMS}"),
    "treatment": js.CopulaTreatment(CHOICE, f"y ~ s + {TERMS}"),
    "twostep": js.TwoStep(CHOICE, f"y ~ {TERMS}"),
    "twostep-switching": js.TwoStepSwitching(CHOICE, f"y ~ {TERMS}"),
    "twostep-treatment": js.TwoStepTreatment(CHOICE, f"y ~ s * x + {TERMS}"),
}
OTHERS = {
    "bayesian": js.BayesianSelection(CHOICE, f"y ~ {TERMS}"),
    "sliced": js.SlicedSelection(["x", "z"], ["x", "v"], ["seen"], replicates=20),
}
# Each estimator meets two kinds of covariance, which a seed picks. The quickest meets them all.
KINDS = np.tile(np.random.default_rng(0).permutation(list(COVARIANCES)), 3).tolist()
CASES = [*zip(2 * list(MODELS), KINDS, strict=False), *((model, "model") for model in OTHERS)]
CASES += [("twostep", kind) for kind in COVARIANCES if ("twostep", kind) not in CASES]


def rows_for(seed, n=400):
    rng = np.random.default_rng(seed)
    x, z, v, u, e = rng.standard_normal((5, n))
    s = 1 * (0.2 + 0.5 * x + z + u > 0)
    y, w = 1 + x + 0.3 * x**2 + 0.4 * u + e, np.exp(0.5 * x + rng.normal(0, 0.2, n))
    columns = {"s": s, "y": y, "seen": np.where(s, y + 2 * v, np.nan), "x": x, "z": z, "v": v}
    columns |= {"g": rng.choice(["a", "b"], n), "w": w, "f": rng.integers(3, size=n) + (x > 0)}
    columns |= {"psu": np.arange(n) // 8, "stratum": np.arange(n) // 80, "adult": v > -1}
    return pd.DataFrame(columns | {f"rep{i}": w * rng.uniform(0.5, 1.5, n) for i in range(1, 7)})


@functools.cache
def fitted(model, covariance):
    data, estimator = rows_for(len(model + covariance)), (MODELS | OTHERS)[model]
    options = COVARIANCES[covariance] | ({"starts": 1} if hasattr(estimator, "gamma") else {})
    with warnings.catch_warnings(action="ignore", category=js.JaxselWarning):
        return estimator.fit(data, **({"draws": 50} if model == "bayesian" else options)), data


def averages(fit, data):
    if not hasattr(fit, "population_mean"):
        return {}
    tables = {
        "mean": fit.population_mean(data=data)[["estimate", "nobs"]],
        "means": fit.population_mean(by="g", data=data)[["estimate", "nobs"]],
        "effects": fit.marginal_effects(data=data),
        "effects at the means": fit.marginal_effects(at="mean", data=data),
    }
    if hasattr(fit, "treatment_effects"):
        tables["treatment"] = fit.treatment_effects(data=data)
        tables["treatment by"] = fit.treatment_effects(by="g", data=data)
        tables["marginal"] = pd.DataFrame(fit.marginal_treatment_effect([0.3], data=data))
    return tables


def assert_same(found, expected):
    assert found.keys() == expected.keys()
    for name, table in expected.items():
        pd.testing.assert_frame_equal(found[name], table, rtol=1e-6, atol=1e-7, obj=name)


@pytest.mark.filterwarnings("ignore:x is beyond the range")
@pytest.mark.parametrize(("model", "covariance"), CASES)
def test_the_same_rows_and_the_same_fit_give_the_same_tables(model, covariance, tmp_path):
    fit, data = fitted(model, covariance)
    unpickled, expected = pickle.loads(pickle.dumps(fit)), averages(fit, None)
    assert_same(averages(fit, data), expected)
    fit.save(tmp_path / "whole")
    fit.save(tmp_path / "bare", data=False)
    whole, bare = js.load(tmp_path / "whole"), js.load(tmp_path / "bare")
    for copy in (unpickled, whole, bare, pickle.loads(pickle.dumps(bare))):
        assert str(copy.summary()) == str(fit.summary())
        assert copy.to_latex() == fit.to_latex()
        assert_same(averages(copy, None if copy in (unpickled, whole) else data), expected)
        np.testing.assert_allclose(copy.predict(data), fit.predict(data))


def test_every_other_result_pickles():
    (fit, data), (effects, _) = fitted("copula", "cluster"), fitted("treatment", "model")
    batch = fit.model.fit_many([data, data.iloc[:500]], starts=1)
    survey, plain = fitted("twostep", "survey")[0], fitted("copula", "model")[0]
    study = js.Study(lambda rng: rows_for(rng), {"twostep": MODELS["twostep"]}, replicates=2)
    views = [
        (batch, lambda b: b.conf_int()),
        (batch[1:], lambda b: b.population_mean()),
        (fit.bootstrap(3, seed=0), lambda b: b.bse),
        (survey.bootstrap(3, seed=0), lambda b: b.bse),
        (plain.bootstrap(3, seed=0, method="parametric"), lambda b: b.population_mean()),
        (fit.sensitivity([0.0, 0.2]), lambda s: s.tidy().assign(llf=s.fits[0.2].llf)),
        (fit.profile([0.0, 0.2, 0.4]), lambda p: p.table),
        (js.compare([fit, fit]), lambda c: c.best.tidy()),
        (js.pool([fit, fit.modes[0], fit]), lambda p: p.conf_int()),
        (effects.marginal_treatment_effect(), lambda m: pd.DataFrame([m.support])),
        (fit.summary(), lambda s: s.tables["outcome"]),
        (fit.conf_int(), lambda table: table),
        (study.run(), lambda r: r.summary()),
    ]
    for result, view in views:
        pd.testing.assert_frame_equal(view(pickle.loads(pickle.dumps(result))), view(result))


def test_what_one_result_lacks_of_anothers_is_a_clear_error():
    fits = [fitted(model, "model")[0] for model in ("copula", "treatment", "twostep", *OTHERS)]
    public = {name for fit in fits for name in dir(type(fit)) if not name.startswith("_")}
    public -= {"acceleration", "failure", "sample"}  # which serve the package itself
    batch = MODELS["twostep"].fit_many([rows_for(0)])
    for name in sorted(public):
        for fit in fits:
            if not hasattr(fit, name):
                with pytest.raises(js.JaxselError, match=f"has no {name}. [A-Z]"):
                    getattr(fit, name)
    for name in ("aic", "summary", "marginal_treatment_effect", "plot"):
        with pytest.raises(js.JaxselError, match=f"has no {name}"):
            getattr(batch, name)
    with pytest.raises(AttributeError, match="no attribute 'pramas'"):
        _ = fits[0].pramas
    for fit in fits:
        with contextlib.suppress(js.JaxselError):
            plt.close(fit.plot())
