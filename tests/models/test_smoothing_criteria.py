"""Under independence the selection equation is a binary additive model, which mgcv fits too."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special

import jaxsel as js
from jaxsel.studies.papers import splines
from tests import samples

MGCV = json.loads((Path(__file__).parent / "data" / "mgcv_smoothing.json").read_text())


@pytest.mark.parametrize("case", MGCV)
def test_criterion_and_gamma_match_mgcv(case):
    x, z, u, y = np.arange(1, 801) ** 2 * np.sqrt([[2], [3], [5], [7]]) % 1
    data = pd.DataFrame({"s": u < special.expit(x + 1.5 * np.sin(7 * z)), "y": y, "x": x, "z": z})
    criterion, gamma = case.split()
    fit = js.CopulaSelection(
        "s ~ x + s(z, bs='cr')",
        "y ~ x",
        copula="independence",
        link="logit",
        smoothing=criterion,
        gamma=float(gamma),
    ).fit(data)
    index = fit.predict({"x": np.full(9, 0.5), "z": np.arange(1, 10) / 10}, "selection_index")
    assert fit.smooths["edf"].item() == pytest.approx(MGCV[case]["edf"], abs=0.01)
    np.testing.assert_allclose(index, MGCV[case]["index"], atol=1e-3)


def test_a_smoothing_parameter_that_has_turned_back_can_still_go_far():
    """At ρ = 1 the criterion first zigzags here, and its minimum then lies far off."""
    formulas = splines.formulas("s({}, bs='ps', k=24)")
    model = js.CopulaSelection(*formulas, smoothing="ubre")
    with pytest.warns(js.JaxselWarning, match="boundary"):
        assert model.fit(samples.equation_9(4, 500, 0.9), starts=1).status == "boundary"
