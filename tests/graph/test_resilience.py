"""Fits on a real multiprocess cluster, through lost workers and a lost client."""

import os
import signal
import subprocess
import sys

import dask.array
import numpy as np
import pytest
from distributed import Client, LocalCluster, SchedulerPlugin, get_task_stream

import daskextremes as dx
from daskextremes.estimation.held import own_fits
from tests import samples

OPTIONS = {"block_size": 6, "threshold": 0.7}  # 40 blocks, which share tasks


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("resilience") / "obs.zarr"
    dx.ingest(samples.plane(samples.grid(16, 15), 60, missing=0.05), path)
    return path


@pytest.fixture(scope="module")
def expected(store):
    return dx.fit(dx.read(store).load(), **OPTIONS)


@pytest.fixture(scope="module")
def cluster():
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as running:
        yield running


@pytest.mark.parametrize("lazy", [True, False])
def test_a_cluster_gives_the_threads_result_under_readable_names(cluster, store, expected, lazy):
    obs = dx.read(store).chunk(site=50)
    with Client(cluster), get_task_stream() as stream:
        fit = dx.fit(obs if lazy else obs.compute(), **OPTIONS)
    samples.assert_same_fit(expected, fit, 1e-12)
    names = {dask.utils.key_split(task["key"]) for task in stream.data}
    assert {"load-blocks", "fit-blocks", "pool-blocks", "jackknife", "gather"} <= names


def test_a_cluster_sums_many_batches_in_a_tree(cluster, store):
    obs, options = dx.read(store), {"location": "1", "scale": "1", "blocks": 20}
    with Client(cluster), get_task_stream() as stream:
        fit = dx.fit(obs, **options)
    samples.assert_same_fit(dx.fit(obs, **options), fit, 1e-9)
    assert "sum-blocks" in {dask.utils.key_split(task["key"]) for task in stream.data}


def test_gmm_on_a_cluster(cluster):
    obs, options = samples.plane(samples.grid(6), 300), {"location": "smooth()", "scale": "1"}
    with Client(cluster):
        fit = dx.fit(obs, blocks=2, **options)
    assert fit.method == "gmm"
    samples.assert_same_fit(dx.fit(obs, blocks=2, **options), fit, 1e-9)


def test_an_error_on_a_worker_comes_back_as_itself(cluster, store):
    with Client(cluster), pytest.raises(dx.InputError, match="not finite at site"):
        dx.fit(dx.read(store), location="log(x - 3)", progress=True)


class Assassin(SchedulerPlugin):
    """Kills the worker that finishes the first task of a stage."""

    def __init__(self, stage, processes):
        self.stage, self.processes, self.seen, self.killed = stage, processes, 0, None

    def transition(self, key, start, finish, *args, worker=None, **kwargs):
        if finish == "memory" and dask.utils.key_split(key) == self.stage:
            self.seen += 1
            if self.seen == 1:
                self.killed = worker
                os.kill(self.processes[worker], signal.SIGKILL)


@pytest.mark.parametrize("stage", ["fit-blocks", "jackknife"])
def test_a_killed_worker_changes_nothing(cluster, store, expected, stage):
    with Client(cluster) as client:
        client.wait_for_workers(2)
        assassin = Assassin(stage, client.run(os.getpid))
        cluster.scheduler.add_plugin(assassin, name=stage)
        fit = dx.fit(dx.read(store), **OPTIONS)
        assert assassin.killed and assassin.killed not in client.nthreads()
    samples.assert_same_fit(expected, fit, 1e-12)


CLIENT = """
import os, signal, sys
import daskextremes as dx
from daskextremes.graph.checkpoints import Checkpoint
from distributed import Client

def add_then_die(self, fits, add=Checkpoint.add):
    add(self, fits)
    if len(self.finished()) >= 11:  # eight are left if a task of three is lost
        os.kill(os.getpid(), signal.SIGKILL)

Checkpoint.add = add_then_die
with Client(sys.argv[1]):
    dx.fit(dx.read(sys.argv[2]), checkpoint=sys.argv[3], **{options})
"""


def test_a_killed_client_resumes_without_refitting(cluster, store, expected, tmp_path, monkeypatch):
    folder, script = tmp_path / "checkpoint", CLIENT.format(options=OPTIONS)
    run = subprocess.run([sys.executable, "-c", script, cluster.scheduler_address, store, folder])
    assert run.returncode == -signal.SIGKILL
    damaged, *whole = folder.glob("*.npz")
    damaged.write_bytes(b"PK cut short")  # so its blocks are lost after all
    kept = 0
    for path in whole:
        with np.load(path) as saved:
            kept += len(saved["blocks"])
    fitted = []

    def counting(blocks, *others, fit=own_fits.fit_blocks):
        fitted.extend(blocks)
        return fit(blocks, *others)

    monkeypatch.setattr(own_fits, "fit_blocks", counting)
    samples.assert_same_fit(expected, dx.fit(dx.read(store), checkpoint=folder, **OPTIONS), 1e-12)
    assert len(fitted) == 40 - kept <= 32
    samples.assert_same_fit(expected, dx.fit(dx.read(store), checkpoint=folder, **OPTIONS), 1e-12)
    assert len(fitted) == 40 - kept <= 32


def test_a_checkpoint_of_another_fit_is_refused(tmp_path):
    obs = samples.plane(samples.grid(4), 40).assign(height=("site", np.arange(16.0) ** 2))
    options = {"location": "height", "errors": "sandwich", "checkpoint": tmp_path / "checkpoint"}
    dx.fit(obs, **options)
    one_value = obs.copy(deep=True)
    one_value["value"].values[3, 3] += 1e-9
    for other in (
        one_value,
        obs.assign(height=obs["height"] + 1),
        obs.assign_coords(x=obs["x"] * 2),
        obs.rename(x="lon", y="lat"),
        obs.assign_attrs(extreme="minima"),
    ):
        with pytest.raises(dx.InputError, match="made with other data"):
            dx.fit(other, **options)
    with pytest.raises(dx.InputError, match="made with threshold='auto'"):
        dx.fit(obs, threshold=0.6, **options)
    with pytest.raises(dx.InputError, match="holds other files"):
        dx.fit(obs, **options | {"checkpoint": tmp_path})


def test_an_impossible_block_is_refused_before_any_value_is_read():
    def unreadable(block):
        raise AssertionError("the values were read")

    sites = samples.grid(400, 250).to_xarray().rename(index="site")
    values = dask.array.zeros((50, 100_000)).map_blocks(unreadable, meta=np.empty((0, 0)))
    with pytest.raises(dx.InputError, match="100,000 sites in one block"):
        dx.fit(sites.assign(value=(("time", "site"), values)), blocks=1)


def test_progress_is_plain_lines_off_a_terminal(capsys):
    dx.fit(samples.plane(samples.grid(4), 40), errors="sandwich", progress=True)
    printed = capsys.readouterr()
    assert "Fit blocks: 1 task in" in printed.err and "\x1b" not in printed.err and not printed.out
