"""A family of the user's computes what its code computes now, in a process and in a stored fit."""

import json
import zipfile
from dataclasses import dataclass
from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
import pytest

import jaxsel as js
from jaxsel.margins.links import Link, probit
from jaxsel.margins.normal import Normal
from tests import samples

pytestmark = pytest.mark.filterwarnings("ignore:A JAX array is being set as static")  # Equinox's

DATA, NEW = samples.gaussian(0, rho=0.15), {"x": [0.0, 1.0], "z": [0.0, -1.0]}
SETTINGS = SimpleNamespace(stretch=1.0, shift=0.0)


def fit_with(**families):
    return js.CopulaSelection(*samples.LINEAR, **families).fit(DATA, starts=1)


@dataclass
class Fgm:
    sign: float

    def __call__(self, u, v, theta):
        return u * v * (1 + self.sign * theta * (1 - u) * (1 - v))


def fgm(function):
    return js.copulas.from_cdf(function, (-1, 1), name="mine")


class Stretched(Link):
    by: np.ndarray
    name = "stretched"

    def probability(self, index):
        return probit.probability(self.by * SETTINGS.stretch * index)

    def index(self, p):
        return p.score() / (self.by * SETTINGS.stretch)


class Shifted(Normal):
    name = "shifted"

    def mean(self, at):
        return at.index + SETTINGS.shift


@pytest.fixture(scope="module")
def fgm_fit():
    return fit_with(copula=fgm(Fgm(1.0)))


def test_a_copula_follows_its_functions_attribute(fgm_fit):
    function = Fgm(1.0)
    first = fit_with(copula=fgm(function)).theta
    function.sign = -1.0
    second = fit_with(copula=fgm(function)).theta
    assert [first, -second] == pytest.approx([fit_with(copula="fgm").theta] * 2, abs=1e-5)


def test_a_link_follows_its_array_and_a_global(monkeypatch):
    usual = fit_with().params["selection"]
    old = fit_with(link=Stretched(np.array(2.0)))
    np.testing.assert_allclose(old.params["selection"], usual / 2, atol=1e-6)
    monkeypatch.setattr(SETTINGS, "stretch", 2.0)
    new = fit_with(link=Stretched(np.array(2.0)))
    np.testing.assert_allclose(new.params["selection"], usual / 4, atol=1e-6)
    with pytest.warns(js.JaxselWarning, match="'stretched' reads has changed"):
        old.predict(NEW, kind="selection_probability")


def test_an_equal_family_compiles_nothing(compilations):
    fit_with(link=Stretched(np.array(2.0)))
    compilations.clear()
    fit_with(link=Stretched(np.array(2.0)))
    assert not compilations


def test_a_family_with_a_jax_array_runs_in_a_program():
    model = js.CopulaSelection(*samples.LINEAR, link=Stretched(jnp.array(2.0)))
    batch = model.fit_many([DATA] * 2, starts=1, strategy="map")
    np.testing.assert_allclose(batch.llf, fit_with().llf)


@pytest.mark.parametrize("data", [True, False])
def test_load_refuses_a_family_that_computes_something_else(data, fgm_fit, tmp_path, monkeypatch):
    path = tmp_path / "fit"
    cases = [
        (fgm_fit, "copula", lambda: fgm(Fgm(1.0)), lambda: fgm(Fgm(0.99))),
        (None, "link", lambda: Stretched(np.array(2.0)), lambda: Stretched(np.array(3.0))),
        (None, "margin", Shifted, lambda: monkeypatch.setattr(SETTINGS, "shift", 1) or Shifted()),
    ]
    for fit, role, same, edited in cases:
        fit = fit or fit_with(**{role: same()})
        fit.save(path, data=data)
        np.testing.assert_allclose(js.load(path, **{role: same()}).predict(NEW), fit.predict(NEW))
        with pytest.raises(js.JaxselError, match=f"The {role} .* computes something else"):
            js.load(path, **{role: edited()})


@pytest.mark.parametrize("data", [True, False])
def test_a_file_without_probes_is_checked_too(data, fgm_fit, tmp_path):
    fgm_fit.save(tmp_path / "new", data=data)
    with zipfile.ZipFile(tmp_path / "new") as new, zipfile.ZipFile(tmp_path / "old", "w") as old:
        content = json.loads(new.read("fit.json"))
        del content["probes"]
        for name in new.namelist():
            old.writestr(name, json.dumps(content) if name == "fit.json" else new.read(name))
    assert js.load(tmp_path / "old", copula=fgm(Fgm(1.0))).llf == fgm_fit.llf
    with pytest.raises(js.JaxselError, match="computes something else"):
        js.load(tmp_path / "old", copula=fgm(Fgm(0.5)))
