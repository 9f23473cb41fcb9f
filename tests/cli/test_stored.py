"""`jaxsel predict` and `jaxsel impute` read a file as the fit did, and change no more than due."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import jaxsel as js
from jaxsel.cli import main
from tests import samples


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def output(*arguments):
        assert main(arguments) == 0, capsys.readouterr().err
        return capsys.readouterr().out

    return output


def as_text(source):
    return pd.read_csv(source, dtype=str, keep_default_na=False)


def test_impute_copies_every_cell_that_it_does_not_complete(run):
    data = samples.gaussian(0, 300).round(2)
    js.CopulaSelection(*samples.LINEAR).fit(data, starts=1).save("fit")
    others = {
        "id": [f"{i:06d}" for i in range(300)],
        "code": ["250.10", "-8", "1e3"] * 100,
        "word": ["NA", "+49 30", "true"] * 100,
        "stray": [*map(str, range(299)), "lots"],
        "formula": ["=1+1", "@SUM(A1)", "-"] * 100,
    }
    data.assign(**others).to_csv("d.csv", index=False, float_format="%.3f", na_rep=".")
    given, command = as_text("d.csv"), ("impute", "fit", "d.csv", "-m", "1", "--seed", "1")
    found, seen = as_text(io.StringIO(run(*command))), data["s"] == 1
    copied = given.columns.drop(["y", "formula"])
    pd.testing.assert_frame_equal(found[copied], given[copied])
    assert found["formula"][:3].tolist() == ["'=1+1", "'@SUM(A1)", "-"]
    assert found["y"][seen].equals(given["y"][seen])
    expected = js.load("fit").impute(1, seed=1, data=data)[0]["y"]
    np.testing.assert_allclose(found["y"].astype(float), expected)
    first = json.loads(run(*command, "--format", "json"))[0]
    assert [first[n] for n in ("id", "code", "trials", "x")] == [
        "000000",
        "250.10",
        12,
        data["x"][0],
    ]


@pytest.mark.parametrize("rows", [True, False])
@pytest.mark.parametrize("term", ["g", "I(g == '01') + I(g == 'NA')"])
def test_new_data_have_the_types_of_the_fit(term, rows, run):
    levels = ["01", "1", "NA", "north", "south", "true"]
    data = samples.gaussian(0).assign(g=np.resize(levels, 1000))
    fit = js.TwoStep("s ~ x + z", f"y ~ x + {term}").fit(data)
    fit.save("fit", data=rows)
    for some in ([0, 1], [2, 0], [5]):
        data.iloc[some].to_csv("new.csv", index=False)
        found = pd.read_csv(io.StringIO(run("predict", "fit", "new.csv")))["mean"]
        np.testing.assert_allclose(found, fit.predict().iloc[some])
        np.testing.assert_allclose(js.load("fit").predict(data.iloc[some]), found)


def test_a_code_is_found_as_a_number_or_as_text():
    data = samples.gaussian(0).assign(g=np.resize(["01", "02", "2"], 1000), k=np.arange(1000) % 2)
    fit = js.TwoStep("s ~ x + z", "y ~ x + C(g) + C(k)").fit(data)
    assert fit.predict(data.head(1).assign(g=1, k="0")).item() == pytest.approx(fit.predict()[0])
    with pytest.raises(js.JaxselError, match=r"level 2, .* Known levels: '01', '02', '2'"):
        fit.predict(data.head(1).assign(g=2))
