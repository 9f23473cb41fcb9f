"""Replicate weights, codes for non-response, encodings and years, as surveys publish them."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import jaxsel as js
from jaxsel.design.nonresponse import outlying_codes
from tests import samples

TWO_STEP = js.TwoStep(*samples.LINEAR)


@pytest.fixture(scope="module")
def survey():
    rng, data = np.random.default_rng(0), samples.gaussian(0)
    weights = rng.integers(20, 200, len(data))
    factors = rng.choice([0.293, 1, 1, 1.707], (8, len(data)))
    return data.assign(W=weights, **{f"REP{i}": weights * f for i, f in enumerate(factors, 1)})


def errors(data, columns="REP*", model=TWO_STEP):
    replicates = js.ReplicateWeights(columns, "sdr", mse=True)
    return model.fit(data, weights="W", replicates=replicates).bse


def test_a_pattern_takes_only_the_replicates(survey):
    expected = errors(survey, [f"REP{i}" for i in range(1, 9)])
    for extra in (
        {"REP": 1},
        {"REPFLAG": survey["s"]},
        {"REP": survey["W"]},
        {"REP0": survey["W"]},
    ):
        pd.testing.assert_series_equal(errors(survey.assign(**extra)), expected)
    with pytest.raises(js.JaxselError, match=r"matches REPORTED.*'REP\[0-9\]\*'"):
        errors(survey.assign(REPORTED=survey["x"]))
    with pytest.raises(js.JaxselError, match="REP is 1 on every row"):
        errors(survey.assign(REP=1), ["REP", *(f"REP{i}" for i in range(1, 9))])
    with pytest.warns(js.JaxselWarning, match="8 named REP… and 2 named REPH…"):
        errors(survey.assign(REPH1=survey["REP1"], REPH2=survey["REP2"]))


@pytest.mark.parametrize("model", [TWO_STEP, js.CopulaSelection(*samples.LINEAR)])
def test_a_negative_replicate_weight_cancels_a_copy_of_its_row(model, survey):
    """A row with the weights (30, −20) and its copy with (10, 50) are one row with (40, 30)."""
    row, names = survey.index[survey["s"] == 1][0], ["W", *(f"REP{i}" for i in range(1, 9))]
    merged, split = survey.astype(float), survey.astype(float)
    merged.loc[row, names] = [40, 30, *[40] * 7]
    split.loc[row, names] = [30, -20, *[30] * 7]
    split.loc[len(split)] = split.loc[row]
    split.loc[len(split) - 1, names] = [10, 50, *[10] * 7]
    np.testing.assert_allclose(errors(split, model=model), errors(merged, model=model), rtol=1e-4)
    split.loc[row, names[1:]] = -9
    with pytest.raises(js.JaxselError, match=r"REP1 is -9\.0 in row"):
        errors(split)


@pytest.mark.parametrize(
    ("codes", "special"),
    [
        ([1, 2, 3, 4, 98, 99], [98, 99]),
        ([-9, -8, 0, 1, 2], [-9, -8]),
        ([-1, 1, 2, 3], [-1]),
        ([1, 2, 3, 4, 5, 7, 8, 9], [7, 8, 9]),
        ([*range(11), 77, 88, 999], [77, 88, 999]),
        ([-2, -1, 0, 1, 2], []),
        ([-2, -1, 1, 2], []),
        (range(1, 100), []),
        ([0, 25, 50, 75, 99], []),
    ],
)
def test_codes_that_stand_apart(codes, special):
    assert outlying_codes(codes) == special


def write(path, data, labels):
    if path.suffix == ".dta":
        data.to_stata(path, write_index=False, value_labels=labels)
    else:
        pyreadstat.write_sav(data, path, variable_value_labels=labels)
    return path


@pytest.mark.parametrize("suffix", [".dta", ".sav"])
def test_non_response_among_ordered_levels_is_named(suffix, tmp_path):
    data = samples.gaussian(0, margin="ordered")
    data.loc[data["y"].dropna().index[:40], "y"] = [-8, 99] * 20
    labels = {-8: "weiß nicht", 99: "verweigert"} | {code: f"Stufe {code}" for code in range(5)}
    path = write(tmp_path / f"a{suffix}", data, {"y": labels})
    model = js.CopulaSelection(*samples.LINEAR, margin="ordered")
    with pytest.warns(js.JaxselWarning, match=r"levels -8 \('weiß nicht'\), 99 \('verweigert'\),"):
        model.fit(js.read_table(path).query("x < 9"), starts=1)
    with pytest.warns(js.JaxselWarning, match="levels -8, 99,"):
        model.fit(data, starts=1)
    words = ["Don't know", *"abcde", "Refused"]
    worded = pd.Categorical(data["y"], ordered=True).rename_categories(words)
    with pytest.warns(js.JaxselWarning, match="levels \"Don't know\", 'Refused',"):
        model.fit(data.assign(y=worded), starts=1)
    cured = js.read_table(path, missing=[-8, 99])
    assert model.fit(cured.assign(s=cured["y"].notna()), starts=1).converged
    listed = "C(y, levels=[-8, 0, 1, 2, 3, 4, 99]) ~ x"
    assert js.CopulaSelection("s ~ x + z", listed, margin="ordered").fit(data, starts=1).converged


def test_non_response_in_a_numeric_column_is_named(tmp_path):
    data = samples.gaussian(0)
    data.loc[data["s"] == 0, "y"], data.loc[:3, "x"] = -1, [-9, -9, 90, 90]
    labels = {"x": {-9: "refused", 90: "90 or more"}, "y": {-1: "inapplicable"}}
    with pytest.warns(
        js.JaxselWarning, match=r"^x has the values -9 \('refused'\), which"
    ) as heard:
        TWO_STEP.fit(js.read_table(write(tmp_path / "a.dta", data, labels)))
    assert not [w for w in heard if "inapplicable" in str(w.message)]  # no fitted row has that


def with_bytes(path, **texts):
    """Each placeholder becomes bytes of its own length."""
    content = path.read_bytes()
    for placeholder, raw in texts.items():
        content = content.replace(placeholder.encode(), raw)
    path.write_bytes(content)
    return path


@pytest.mark.parametrize("version", [114, 117, 118])
def test_stata_text_in_an_encoding(version, tmp_path):
    frame = pd.DataFrame({"NNNNN": np.int8([1, 2, 3]), "town": ["TTTT", "Rome", "TTTT"]})
    labels = {"NNNNN": {1: "AAAAAA", 2: "b", 3: "c"}}
    frame.to_stata(
        path := tmp_path / "a.dta", write_index=False, version=version, value_labels=labels
    )
    words = {"NNNNN": "ответ", "TTTT": "Тула", "AAAAAA": "Хорошо"}
    with_bytes(path, **{key: word.encode("cp1251") for key, word in words.items()})
    found = js.read_table(path, encoding="windows-1251", columns=["ответ", "town"])
    assert found.iloc[0].to_dict() == {"ответ": "Хорошо", "town": "Тула"}
    with pytest.raises(js.JaxselError, match="not text in the encoding ascii"):
        js.read_table(path, encoding="ascii")


@pytest.mark.parametrize("version", [114, 118])
@pytest.mark.parametrize("encoding", ["cp1252", "utf-8"])
def test_stata_text_without_an_encoding(encoding, version, tmp_path):
    raw = "Don’t é".encode(encoding)
    frame = pd.DataFrame({"q": ["X" * len(raw)]})
    frame.to_stata(path := tmp_path / "a.dta", write_index=False, version=version)
    assert js.read_table(with_bytes(path, **{"X" * len(raw): raw}))["q"].item() == "Don’t é"


def test_spss_and_parquet_text_in_an_encoding(tmp_path):
    raw = "Тула".encode("cp1251")
    pyreadstat.write_sav(pd.DataFrame({"town": ["TTTT"]}), tmp_path / "a.sav")
    pd.DataFrame({"town": [raw]}).to_parquet(tmp_path / "a.parquet")
    for path in (with_bytes(tmp_path / "a.sav", TTTT=raw), tmp_path / "a.parquet"):
        assert js.read_table(path, encoding="cp1251")["town"].item() == "Тула"
        with pytest.raises(js.JaxselError, match="Unknown encoding 'klingon'"):
            js.read_table(path, encoding="klingon")


def test_a_stata_year_is_a_number_and_a_day_a_date(tmp_path):
    dates = pd.to_datetime(["1991-01-01", None, "2024-01-01"])
    frame = pd.DataFrame({"year": dates, "day": dates, "x": [1, 2, 3]})
    frame.to_stata(tmp_path / "a.dta", write_index=False, convert_dates={"year": "ty", "day": "td"})
    found = js.read_table(tmp_path / "a.dta")
    np.testing.assert_array_equal(found["year"], [1991, np.nan, 2024])
    assert found["day"].dropna().tolist() == dates.dropna().tolist()
