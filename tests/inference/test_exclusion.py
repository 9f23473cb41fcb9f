"""What counts as an exclusion restriction."""

import numpy as np
import pandas as pd
import pytest

import jaxsel as js
from jaxsel.design.functions_of import sources_of

RNG = np.random.default_rng(0)
YEARS, STATE = RNG.integers(30, size=(2, 600)).astype(float)
PAY, SIZE, NOISE = np.exp(RNG.standard_normal((3, 600)))
OF_STATE = RNG.standard_normal((2, 30))[:, STATE.astype(int)]
OUTCOME = {"years": YEARS, "pay": PAY, "size": SIZE, "rain": OF_STATE[0]}


@pytest.mark.parametrize(
    ("column", "sources"),
    [
        (YEARS**2, ["years"]),
        ((YEARS - 12) ** 2 / 100, ["years"]),
        (np.log(PAY).round(2), ["pay"]),
        (PAY > 1, ["pay"]),
        (pd.Categorical(np.array(list("cab"))[np.digitize(YEARS, [8, 20])]), ["years"]),
        (np.where(NOISE > 1, YEARS**2, np.nan), ["years"]),
        ((YEARS * PAY).astype(np.float32), ["years", "pay"]),
        (YEARS + SIZE + 6, ["years", "size"]),
        (PAY / SIZE, ["pay", "size"]),
        (NOISE, []),
        (YEARS + NOISE / 10, []),
        (OF_STATE[1], []),  # although each value of rain has one value of it
        (pd.Categorical(STATE), []),
        (np.sort(NOISE)[-7] < NOISE, []),
        (np.arange(600) == 5, []),
    ],
)
def test_functions_of_other_columns_are_recognised(column, sources):
    assert sources_of(column, OUTCOME, ()) == sources


def test_a_variable_of_regions_is_a_function_of_their_dummies():
    assert sources_of(OF_STATE[1], {"state": STATE}, ["state"]) == ["state"]
    assert sources_of(OF_STATE[1], {"state": STATE}, []) == []


@pytest.mark.parametrize("model", [js.TwoStep, js.CopulaSelection])
def test_summaries_tell_of_a_missing_or_weak_restriction(model, mroz, tmp_path):
    data = mroz.assign(expersq=mroz["exper"] ** 2, noise=RNG.standard_normal(len(mroz)))
    cases = {
        "expersq": "is a function of its covariates (expersq of exper)",
        "expersq + noise": "restriction is weak: noise hardly moves selection (χ²(1)",
        "expersq + kids5": None,
    }
    for terms, words in cases.items():
        fit = model(f"lfp ~ educ + exper + {terms}", "lwage ~ educ + exper").fit(data)
        fit.save(tmp_path / "fit", data=False)
        for report in (fit.summary(), fit.check(), js.load(tmp_path / "fit").summary()):
            notes = [note for note in report.notes if "exclusion restriction" in note]
            assert [words in note for note in notes] == [True] * bool(words)
    assert fit.check().facts["exclusion restriction"].startswith("kids5: χ²(1)")
