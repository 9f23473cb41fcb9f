import contextlib
import json
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxsel as js
from tests import samples

FORMAT_1, FORMAT_2 = (Path(__file__).with_name(f"format{version}") for version in (1, 2))
"""Files as their releases wrote them, with what they gave then. Never regenerate them."""
STORED = [*sorted(FORMAT_1.glob("*.jaxsel")), *sorted(FORMAT_2.glob("*.jaxsel"))]


@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_every_format_always_loads(path, tmp_path):
    expected = json.loads(path.with_name("expected.json").read_text())[path.stem]
    fit = js.load(path)
    fit.save(tmp_path / "whole")
    fit.save(tmp_path / "bare", data=False)
    for each in (fit, js.load(tmp_path / "whole"), js.load(tmp_path / "bare")):
        np.testing.assert_allclose(
            [each.params, each.bse],
            np.array([expected["params"], expected["bse"]], float),
            rtol=1e-10,
        )
        np.testing.assert_allclose(each.predict(expected["new"]), expected["predicted"], rtol=1e-10)
        assert str(each.summary()) == str(fit.summary())
    np.testing.assert_allclose(fit.predict()[:2], expected["predicted"], rtol=1e-10)
    with pytest.raises(js.JaxselError, match="saved with data=False"):
        each.predict()


@pytest.mark.parametrize("path", sorted(FORMAT_2.glob("*.bare")), ids=lambda path: path.stem)
def test_a_file_without_rows_holds_all_that_a_summary_needs(path):
    assert str(js.load(path).summary()) == str(js.load(path.with_suffix(".jaxsel")).summary())


def test_format_1_study_always_loads():
    expected = json.loads((FORMAT_1 / "expected.json").read_text())["study"]
    np.testing.assert_allclose(js.studies.load(FORMAT_1 / "study").results["outcome u"], expected)


def test_a_new_process_predicts_the_same(smooth_fit, tmp_path):
    smooth_fit.save(tmp_path / "fit")
    program = (
        "import jaxsel, numpy; "
        "numpy.save('out', jaxsel.load('fit').predict(kind='mean_selected', interval=0.9))"
    )
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
    expected = smooth_fit.predict(kind="mean_selected", interval=0.9)
    np.testing.assert_allclose(np.load(tmp_path / "out.npy"), expected, rtol=0, atol=1e-12)
    assert js.load(tmp_path / "fit").test_selection() == smooth_fit.test_selection()


def test_own_functions_must_be_supplied(tmp_path):
    context = {"half": lambda x: x / 2, "unused": print}
    data = samples.gaussian(0).set_axis(pd.date_range("2020", periods=1000, tz="Europe/Rome"))
    fit = js.CopulaSelection("s ~ x + z", "y ~ half(x)", context=context).fit(data)
    fit.save(tmp_path / "fit")
    with pytest.raises(js.JaxselError, match=r"context=\{'half'"):
        js.load(tmp_path / "fit")
    pd.testing.assert_series_equal(
        js.load(tmp_path / "fit", context=context).predict(), fit.predict(), check_freq=False
    )


def edited(tmp_path, old, new):
    with (
        zipfile.ZipFile(FORMAT_1 / "twostep.jaxsel") as source,
        zipfile.ZipFile(tmp_path / "fit", "w") as target,
    ):
        assert old in source.read("fit.json")
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))
    return tmp_path / "fit"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b'"version": 1', b'"version": 99', "newer than this jaxsel"),
        (b"y ~ x", b"y ~ eval(x)", "not a known function"),
        (b"y ~ x", b"y ~ np.load(x)", "not a known function"),
        (b"y ~ x", b"y ~ z", "damaged"),
        (b'"TwoStep"', b'"Popen"', "damaged"),
    ],
)
def test_an_edited_file_is_refused(old, new, message, tmp_path):
    with pytest.raises(js.JaxselError, match=message):
        js.load(edited(tmp_path, old, new))


def test_a_damaged_file_is_refused_or_unharmed(tmp_path):
    content, rng = (FORMAT_1 / "twostep.jaxsel").read_bytes(), np.random.default_rng(0)
    (tmp_path / "fit").write_bytes(content[:-30])
    with pytest.raises(js.JaxselError, match="truncated"):
        js.load(tmp_path / "fit")
    expected = js.load(FORMAT_1 / "twostep.jaxsel").params
    for place in rng.integers(len(content), size=150):
        (tmp_path / "fit").write_bytes(
            content[:place] + bytes([content[place] ^ 0x55]) + content[place + 1 :]
        )
        with contextlib.suppress(js.JaxselError):
            assert js.load(tmp_path / "fit").params.equals(expected)


def everything_in(path):
    with zipfile.ZipFile(path) as archive:
        return b"".join(map(archive.read, archive.namelist()))


def test_only_what_the_formulas_read_is_stored(tmp_path):
    data, (ids, own, passed) = samples.gaussian(0), np.random.default_rng(0).random((3, 1000))
    context = {"base": 2.0, "df": 4, "own": own, "passed": passed, "twice": lambda x: 2 * x}
    unused = {"note": "private text", "ids": ids, "as": np.cbrt, "neighbors": {"secret": []}}
    model = js.TwoStep(
        "s ~ bs(x, df=df) + z", "y ~ I(x / base) + own + twice(passed)", context=context | unused
    )
    fit, new = model.fit(data), data.assign(own=own, passed=passed).head()
    for rows in (True, False):
        fit.save(tmp_path / "fit", data=rows)
        stored = everything_in(tmp_path / "fit")
        assert not any(part in stored for part in (b"private", b"secret", ids.tobytes()))
        assert [part[:9].tobytes() in stored for part in (own, passed)] == [rows, rows]
        loaded = js.load(tmp_path / "fit", context={"twice": context["twice"]})
        np.testing.assert_allclose(loaded.predict(new), fit.predict().head())
        with pytest.raises(js.JaxselError, match="Give the new data a column 'own'"):
            loaded.predict(data.head())


def test_a_series_from_the_context_is_stored_in_the_order_of_the_rows(tmp_path):
    data = samples.gaussian(0)
    fit = js.TwoStep("s ~ x + z", "y ~ own", context={"own": data["x"][::-1]}).fit(data)
    fit.save(tmp_path / "fit")
    np.testing.assert_allclose(js.load(tmp_path / "fit").model.fit(data).params, fit.params)


def test_an_edited_function_is_refused(tmp_path):
    model = js.TwoStep("s ~ x + z", "y ~ half(x)", context={"half": lambda x: x / 2})
    model.fit(samples.gaussian(0)).save(tmp_path / "fit")
    with pytest.raises(js.JaxselError, match=r"half\(x\) does not give what it gave"):
        js.load(tmp_path / "fit", context={"half": lambda x: x / 3})


@pytest.mark.parametrize("rows", [True, False])
def test_a_column_that_was_not_stored_must_come_as_data(rows, tmp_path):
    data = samples.gaussian(0).assign(side=lambda d: 1 - d["s"])
    fit = js.TwoStep(*samples.LINEAR).fit(data)
    fit.save(tmp_path / "fit", data=rows)
    with pytest.raises(js.JaxselError, match="Pass data="):
        js.load(tmp_path / "fit").population_mean(by="side")
    found = js.load(tmp_path / "fit").population_mean(by="side", data=data)
    np.testing.assert_allclose(found["estimate"], fit.population_mean(by="side")["estimate"])
