from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np
import pytest
from dask.delayed import Delayed
from dask.utils import key_split
from distributed import Client, worker_client
from numpy.testing import assert_allclose

import daskextremes as dx
from daskextremes.graph import loading
from tests import samples

MODELS = {
    "gmm": {**samples.PLANE, "method": "gmm", "errors": "paper"},
    "surfaces": {
        "location": "smooth(knots=1)",
        "scale": "1",
        "method": "gmm",
        "errors": "sandwich",
    },
    "a dropped column": {"location": "x + I(2 * x)", "scale": "1", "method": "pooled"},
    "pooled": {"method": "pooled"},
    "defaults": {},
}


@pytest.fixture(scope="module")
def obs():
    obs = samples.plane(samples.grid(6), 150, missing=0.03)
    obs["value"].values[:, 7] = np.nan
    return obs


@pytest.fixture(scope="module")
def one_thread():
    """A cluster on which a gather task that kept its thread would wait for ever."""
    local = {"host": "127.0.0.1", "dashboard_address": None, "set_as_default": False}
    with Client(n_workers=1, threads_per_worker=1, **local) as client:
        yield client


def assert_equal_fits(first, second):
    assert_allclose(first.params, second.params, rtol=1e-9)
    assert_allclose(
        first.return_levels(50).to_dataarray(), second.return_levels(50).to_dataarray(), 1e-9
    )
    assert first.summary() == second.summary()


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("chunked", [False, True])
def test_lazy_and_eager_fits_agree_on_every_scheduler(obs, one_thread, model, chunked, monkeypatch):
    monkeypatch.setattr(loading, "_CHUNK_CELLS", 150 * 10)
    eager = dx.fit(obs, blocks=4, **MODELS[model])
    lazy = dx.fit(obs.chunk(site=10) if chunked else obs, blocks=4, compute=False, **MODELS[model])
    assert isinstance(lazy, Delayed)
    for scheduler in ("synchronous", "threads", one_thread):
        assert_equal_fits(eager, lazy.compute(scheduler=scheduler))


@pytest.mark.parametrize("chunked", [False, True])
def test_each_block_fans_into_the_gather_and_nothing_runs_until_asked(obs, chunked):
    def refuse(*_, **__):
        raise AssertionError("a graph was computed")

    obs = obs.assign(value=obs["value"].variable.chunk({"site": 10})) if chunked else obs
    with dask.config.set(scheduler=refuse):
        lazy = dx.fit(obs, blocks=4, compute=False, **MODELS["gmm"])
    inputs = Counter(map(key_split, dict(lazy.dask)[lazy.key].dependencies))
    assert key_split(lazy.key) == "gather" and inputs["fit-blocks"] == 4


def test_very_many_blocks_share_tasks():
    lazy = dx.fit(
        samples.far_apart_copies(samples.grid(2), 500, 20, phi=1),
        "1",
        "1",
        block_size=4,
        compute=False,
    )
    assert Counter(map(key_split, lazy.dask))["fit-blocks"] == 32


def test_fits_join_other_work(obs):
    fits = [dx.fit(obs, threshold=q, blocks=2, compute=False, **MODELS["gmm"]) for q in (0.5, 0.7)]
    shapes = [fit.params.loc["shape.Intercept", "estimate"] for fit in fits]
    gap, total = dask.compute(shapes[0] - shapes[1], obs.chunk()["value"].sum())
    assert 0 < abs(gap) < 0.2 and total == pytest.approx(np.nansum(obs["value"]))


@pytest.mark.usefixtures("graphviz")
def test_a_fit_can_be_drawn(obs, tmp_path):
    dx.fit(obs, blocks=2, compute=False, **MODELS["gmm"]).visualize(str(tmp_path / "graph.svg"))
    assert (tmp_path / "graph.svg").read_text().count("fit&#45;blocks") >= 2


def test_a_lazy_fit_takes_no_checkpoint(obs, tmp_path):
    with pytest.raises(dx.InputError, match="compute=True"):
        dx.fit(obs, compute=False, checkpoint=tmp_path)


def test_a_fit_can_be_a_task_on_one_thread(obs, one_thread):
    def seceded(data):
        with worker_client():
            return dx.fit(data)

    eager = dx.fit(obs)
    for function in (dx.fit, seceded):
        assert_equal_fits(eager, one_thread.submit(function, obs).result(timeout=300))


@pytest.mark.parametrize("setting", ["pool", "scheduler"])
def test_a_pool_of_one_thread_is_enough(obs, setting):
    eager, pool = dx.fit(obs), ThreadPoolExecutor(1)
    with dask.config.set({setting: pool}), ThreadPoolExecutor(1) as caller:
        for lazy in (dx.fit(obs, compute=False), dask.delayed(dx.fit)(obs)):
            assert_equal_fits(eager, caller.submit(lazy.compute).result(timeout=300))
