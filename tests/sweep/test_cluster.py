import os
import warnings

import joblib
import numpy as np
import pytest

import tdsfast as tds

from .models import hayes_abscissa, hayes_axes

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    # Without its dashboard the scheduler still opens an HTTP port.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            host="127.0.0.1", scheduler_kwargs=scheduler, **options
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def test_maps_and_batches_run_on_a_cluster(client, tmp_path):
    axes = hayes_axes(30, 40)
    A = np.stack(np.meshgrid(*axes.values(), indexing="ij"), -1)[..., None, None]

    def build(a, b):
        return tds.system([a, b], [0, 1])

    with joblib.parallel_config(backend="dask"):
        result = tds.stability_map(build, axes, checkpoint=tmp_path)
        batch = tds.batch_abscissa(A, [0, 1])
        places = tds.stability_map(build, axes, quantity=lambda sys: os.getpid()).values
    for values in (result.values, batch):
        np.testing.assert_allclose(values, hayes_abscissa(**axes), rtol=1e-10, atol=1e-12)
    assert set(places.flat) == {os.getpid(), *client.run(os.getpid).values()}
    assert np.count_nonzero(places == os.getpid()) == 1


def test_failures_come_back_from_a_cluster(client):
    with joblib.parallel_config(backend="dask"), pytest.warns(tds.UnconfirmedWarning):
        result = tds.stability_map(lambda a: tds.system(1 / a), {"a": range(-5, 5)})
    assert result.failures == [({"a": 0}, "ZeroDivisionError: division by zero")]


def test_a_map_inside_a_task_stays_there_quietly(client):
    def task():
        with warnings.catch_warnings(action="error"):
            places = tds.stability_map(
                lambda a: tds.system(a), {"a": range(50)}, quantity=lambda _: os.getpid(), n_jobs=2
            )
        return set(places.values) == {os.getpid()}

    assert client.submit(task).result()
    with joblib.parallel_config(backend="dask"):
        assert joblib.Parallel(2)([joblib.delayed(task)()]) == [True]


def test_tables_run_on_a_cluster(client, tmp_path):
    gains = np.linspace(-4, 2.2, 200)
    quantities = {"abscissa": tds.spectral_abscissa, "place": lambda sys: {"pid": os.getpid()}}
    with joblib.parallel_config(backend="dask"):
        table = tds.tabulate(
            lambda b: tds.system(b, 1), {"b": gains}, quantities, checkpoint=tmp_path
        )
    np.testing.assert_allclose(table["abscissa"], hayes_abscissa(0, gains)[0], rtol=1e-10)
    assert set(table["place.pid"]) & set(client.run(os.getpid).values())
