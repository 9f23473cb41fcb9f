"""Batches and bootstraps on the workers of a Dask cluster."""

import os

import distributed
import pandas as pd
import pytest

import jaxsel as js
from tests import samples

MODEL = js.CopulaSelection(*samples.LINEAR)


@pytest.fixture(scope="module")
def client():
    where = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    cluster = distributed.LocalCluster(n_workers=1, threads_per_worker=2, **where)
    with cluster, distributed.Client(cluster) as client:
        client.run(js.enable_cache, os.environ["JAXSEL_CACHE"])
        yield client


@pytest.mark.parametrize(
    ("model", "strategy"), [(MODEL, "auto"), (js.TwoStep(*samples.LINEAR), "map")]
)
def test_a_batch_comes_back_whole_and_in_order(client, model, strategy):
    frames = [samples.gaussian(seed, 300 + seed) for seed in range(12)]
    frames[5] = frames[5].drop(columns="z")
    with pytest.warns(js.JaxselWarning, match="could not be fitted"):
        there = model.fit_many(frames, strategy=strategy, chunk_size=4, executor=client)
    with pytest.warns(js.JaxselWarning, match="could not be fitted"):
        here = model.fit_many(frames)
    assert there.errors == here.errors
    pd.testing.assert_frame_equal(there.conf_int(), here.conf_int())
    pd.testing.assert_frame_equal(there.population_mean(), here.population_mean())


def test_a_bootstrap_draws_the_same_replicates(client):
    fit = MODEL.fit(samples.gaussian(0, 400))
    there, here = (fit.bootstrap(9, seed=1, chunk_size=3, executor=e) for e in (client, None))
    pd.testing.assert_frame_equal(there.params, here.params)
    pd.testing.assert_frame_equal(there[4].population_mean(), here[4].population_mean())


def test_anything_but_a_client_is_refused():
    with pytest.raises(js.JaxselError, match=r"distributed\.Client"):
        MODEL.fit_many([samples.gaussian(0, 300)], executor="tcp")
