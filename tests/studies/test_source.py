"""A replicate's data are those of the design compiled alone, whatever code settings share."""

import json
import zlib

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsel as js
from jaxsel.compiling.programs import Program
from jaxsel.studies.recorded import Recorded
from jaxsel.studies.source import Source
from tests.studies import example


def branching(key, n, rho):
    x, first, noise = jax.random.normal(key, (3, n))
    noise = noise**3 if rho > 0.8 else noise
    return {"s": x + first > 0, "y": rho * first + np.sqrt(1 - rho**2) * noise}


def graded(key, n, rho):
    return {"y": jax.random.randint(key, (n,), 0, 20) / (10 * rho) + 0.1}


def single(key, n, rho):
    return {"y": rho * jax.random.normal(key, (n,), jnp.float32) + 0.1}


def alone(design, values, number):
    code = zlib.crc32(json.dumps(values, sort_keys=True).encode())
    key = jax.random.fold_in(jax.random.fold_in(jax.random.key(7), code), number)
    return jax.jit(lambda own: design(own, **values))(jax.random.split(key)[0])


@pytest.mark.parametrize(("design", "rounding"), [(branching, 1e-14), (graded, 0), (single, 0)])
def test_the_data_are_those_of_the_design_alone(design, rounding, x64):
    numbers = [23, 0, 11]
    for rho in (0.3, 0.5, 0.9):
        values = {"n": 40, "rho": rho}
        for number, (data, _) in zip(numbers, Source(design, 7, values).many(numbers), strict=True):
            for name, column in alone(design, values, number).items():
                assert data[name].dtype == column.dtype
                np.testing.assert_allclose(1.0 * data[name], 1.0 * column, rounding, rounding)


def test_settings_share_code_if_only_numbers_of_continuous_data_differ(x64):
    def code(design, n, rho):
        return Recorded.of(lambda key: design(jax.random.wrap_key_data(key), n, rho)).operations

    assert code(branching, 40, 0.0) == code(branching, 40, 0.5)
    assert code(branching, 40, 0.5) not in (code(branching, 41, 0.5), code(branching, 40, 0.9))
    for design in (graded, single):
        assert code(design, 40, 0.3) != code(design, 40, 0.5)


def test_a_finished_folder_opens_without_any_compiled_code(tmp_path, monkeypatch):
    first = example.with_statistic.run(tmp_path)
    monkeypatch.setattr(Program, "__call__", None)
    assert example.with_statistic.run(tmp_path).summary().equals(first.summary())
    monkeypatch.undo()
    monkeypatch.setitem(example.study.truth, ("outcome", "u"), 1.0)
    with pytest.raises(js.JaxselError, match="differs in its truth"):
        example.with_statistic.run(tmp_path)
