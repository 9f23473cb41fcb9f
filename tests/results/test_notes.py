"""A caution reaches the user in every form of output."""

import html
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxsel as js
from jaxsel.cli import main
from jaxsel.models import Estimates, Estimator, Prepared
from jaxsel.report import notes
from tests import samples

CHOICE, WAGE = "union ~ south + black + tenure", "wage ~ age + grade + smsa + black + tenure"
DISTRUST = "Trust none of them"


@pytest.fixture(scope="module")
def torn():
    return js.CopulaSwitching(CHOICE, WAGE).fit(js.datasets.union())


def test_effects_warn_of_maxima_that_disagree(torn):
    for ask in (torn.treatment_effects, torn.marginal_treatment_effect, lambda: js.compare([torn])):
        with pytest.warns(js.JaxselWarning, match=DISTRUST):
            ask()


@pytest.mark.parametrize(("effect", "words"), [("att", "the treated"), ("atu", "the untreated")])
def test_any_of_the_three_effects_can_disagree(effect, words, torn, monkeypatch):
    def table(mode, asked):
        centre = mode.rank * 3.0 * (asked == effect)
        return pd.DataFrame({"estimate": [centre], "lower": centre - 1, "upper": centre + 1})

    monkeypatch.setattr(notes, "average_effect", table)
    (note,) = notes.disagreement(torn.record)
    assert f"disagree on the average effect on {words}: 0, 3." in note


def test_tables_have_the_notes_at_their_foot(torn, wage_fit):
    (note,) = (note for note in torn.notes if DISTRUST in note)
    assert html.escape(f"Note on (2): {note}") in js.table([wage_fit, torn], format="html")
    assert DISTRUST in torn.to_markdown().rpartition("|")[2]
    latex = torn.to_latex().rpartition(r"\hline")[2].splitlines()[1:-1]
    prefix = r"\multicolumn{3}{l}{\footnotesize "
    assert DISTRUST in " ".join(line.removeprefix(prefix).removesuffix(r"} \\") for line in latex)
    assert "Note" not in torn.to_latex(notes=False) + wage_fit.to_latex()


def test_the_command_line_passes_the_notes_on(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    data = js.datasets.union()
    data.assign(age=data["age"].mask(data.index == data.index[0])).to_csv("d.csv", index=False)
    model = ["d.csv", "--estimator", "switching", "--selection", CHOICE, "--outcome", WAGE]
    commands = [
        ["fit", *model, "--format", "csv", "--save", "fit"],
        ["fit", *model, "--effects", "--format", "json"],
        ["compare", *model, "--copulas", "gaussian"],
        ["predict", "fit", "d.csv"],
    ]
    for command in commands:
        assert main(command) == 0
        out, err = capsys.readouterr()
        assert DISTRUST in err, command
        assert "1 row was dropped" in err, command
        assert "dropped" not in out


@pytest.mark.parametrize("model", [js.TwoStep, js.CopulaSelection])
def test_a_summary_names_the_clusters_and_the_weights(model):
    data = samples.gaussian(0).assign(firm=np.arange(1000) % 50, w=2.0, area=np.arange(1000) % 2)
    fit = model(*samples.LINEAR).fit
    facts = fit(data, cluster="firm", weights="w").summary().facts
    assert (facts["clusters"], facts["weights"]) == ("firm: 50 clusters", "w: frequency weights")
    facts = fit(data, weights=data["w"], weight_type="sampling", strata="area").summary().facts
    assert (facts["weights"], facts["strata"]) == ("given as values: sampling weights", "area")
    assert not {"clusters", "weights"} & set(fit(data).summary().facts)


def test_a_level_in_the_place_of_alpha_is_warned_of(wage_fit):
    replicates = wage_fit.bootstrap(4, seed=0)
    slips = [
        lambda: wage_fit.conf_int(0.95),
        lambda: wage_fit.tidy(0.05),
        lambda: wage_fit.predict(interval=0.05),
        lambda: replicates.conf_int(0.95),
        lambda: js.pool(replicates).conf_int(0.95),
    ]
    for slip in slips:
        with pytest.warns(js.JaxselWarning, match="a 5% interval. For a 95% one, .* alpha=0.05"):
            slip()
    width = wage_fit.conf_int(0.5).diff(axis=1)["upper"]
    np.testing.assert_allclose(width, 2 * 0.6744898 * wage_fit.bse, rtol=1e-6)


def test_no_standard_error_is_not_certainty(mroz):
    @dataclass(frozen=True)
    class Moments(Estimator):
        def prepare(self, table, options, rows):
            labels = [("outcome", "mean"), ("outcome", "median")]
            return Prepared((table.numbers("educ", "variable"),), labels)

        @staticmethod
        def estimate(plan, x):
            variances = jnp.array([x.var(ddof=1) / len(x), 0])
            return Estimates(jnp.array([x.mean(), jnp.median(x)]), jnp.diag(variances))

    table = Moments().fit(mroz).tidy().set_index("term")
    assert table.loc["mean", "std_error"] == pytest.approx(mroz["educ"].sem())
    assert table.loc["median", "std_error":].isna().all()
    held = js.CopulaSelection(*samples.MROZ).fit(mroz, theta=0.3)
    assert held.predict(kind="tau", interval=0.95).iloc[0].isna().tolist() == [False, *[True] * 3]
