import logging
import os
import signal
import socket
import subprocess
import sys
import threading
import time
import urllib.request
from contextlib import suppress

import dask
import psutil
import pytest
from distributed import Client, LocalCluster

import daskextremes as dx
from daskextremes.graph import clusters
from daskextremes.graph.clusters import check_workers, open_cluster

QUIET = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.ERROR}


def test_threads_are_as_many_as_asked_for():
    meeting = threading.Barrier(3, timeout=30)

    def meet(_):
        meeting.wait()
        return threading.get_ident()

    with open_cluster("threads", 3) as client:
        threads = dask.compute(*map(dask.delayed(meet), range(9)))
    assert client is None
    assert len(set(threads)) == 3


@pytest.mark.parametrize("name", ["slurm", "tcp://host", "tcp://host:port", "http://host:1", ""])
def test_an_unknown_cluster_is_refused(name):
    with pytest.raises(dx.InputError, match="--cluster must be"), open_cluster(name):
        pass


@pytest.mark.parametrize("timeout", [None, 0.2])
def test_a_scheduler_that_is_not_there_is_named(timeout):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        refusal = pytest.raises(dx.InputError, match=f"No Dask scheduler answers at {address}")
        with refusal, open_cluster(address, timeout=timeout):
            pass


def test_a_local_cluster_stays_on_loopback_and_leaves_nothing(caplog, monkeypatch):
    caplog.set_level(logging.INFO, "daskextremes")
    me = psutil.Process()
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        monkeypatch.setattr(clusters, "_DASHBOARD_PORT", port)
        before = {c.laddr for c in me.net_connections()}
        with open_cluster("local", 2) as client:
            assert list(client.nthreads().values()) == [1, 1]
            workers = [psutil.Process(pid) for pid in client.run(os.getpid).values()]
            assert dask.delayed(os.getpid)().compute() in {worker.pid for worker in workers}
            sockets = [c for process in (me, *workers) for c in process.net_connections()]
            listening = {c.laddr for c in sockets if c.status == "LISTEN"} - before
            assert {address.ip for address in listening} == {"127.0.0.1"}
            assert client.dashboard_link in caplog.text
            assert f":{port}/" not in client.dashboard_link
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            assert b"bokeh" in direct.open(client.dashboard_link).read().lower()
    assert not any(worker.is_running() for worker in workers)


BUSY_COMMAND = """
import os, sys, time, dask
from daskextremes import cli
from daskextremes.cli import demo
from daskextremes.cli.cluster import cluster_from

def work():
    print(os.getpid(), flush=True)
    time.sleep(3600)

def run(args):
    with cluster_from(args):
        dask.delayed(work)().compute()

demo._run = run
sys.exit(cli.main())
"""


@pytest.mark.skipif(os.name != "posix", reason="signals a process group")
@pytest.mark.parametrize(
    ("cluster", "stop", "status"),
    [
        ("local", signal.SIGINT, 130),
        ("threads", signal.SIGINT, 130),
        ("local", signal.SIGTERM, 143),
    ],
)
def test_an_interruption_waits_for_no_task_and_leaves_no_worker(cluster, stop, status):
    command = [sys.executable, "-c", BUSY_COMMAND, "demo", "--quiet", "--workers", "1"]
    process = subprocess.Popen(
        [*command, "--cluster", cluster],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A shell ignores SIGINT in a job that it runs in the background.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        worker = int(process.stdout.readline())
        # A terminal signals the whole group; `kill` signals one process.
        (os.killpg if stop == signal.SIGINT else os.kill)(process.pid, stop)
        _, errors = process.communicate(timeout=120)
        assert (process.returncode, errors) == (status, "Interrupted.\n"), errors
        assert not psutil.pid_exists(worker)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)


@pytest.fixture(scope="module")
def remote():
    """A cluster whose worker is another process, as seen through its address."""
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **QUIET) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_a_given_scheduler_is_used_and_left_running(remote):
    (worker,) = remote.run(os.getpid).values()
    with open_cluster(remote.scheduler.address):
        assert dask.delayed(os.getpid)().compute() == worker
    assert remote.submit(os.getpid, pure=False).result() == worker


def test_workers_must_see_the_store(remote, tmp_path, monkeypatch):
    (tmp_path / "seen.zarr").mkdir()
    monkeypatch.chdir(tmp_path)  # the worker's own folder is another
    check_workers(remote, "seen.zarr")
    with pytest.raises(dx.InputError, match=r"worker at tcp://.* cannot see .*unseen\.zarr"):
        check_workers(remote, [tmp_path / "seen.zarr", tmp_path / "unseen.zarr"])
    with pytest.raises(dx.InputError, match="cannot read nosuch://store: Protocol not known"):
        check_workers(remote, "nosuch://store")


@pytest.mark.parametrize(
    ("version", "complaint"),
    [(None, "lacks daskextremes"), ("0.0.1", f"has daskextremes 0.0.1, not {dx.__version__}")],
)
def test_workers_must_have_this_version(remote, version, complaint):
    def install(version):
        import types

        for name in [name for name in sys.modules if name.startswith("daskextremes")]:
            del sys.modules[name]
        if version != "real":  # None in sys.modules makes the import fail
            sys.modules["daskextremes"] = version and types.SimpleNamespace(__version__=version)

    remote.run(install, version)
    try:
        with pytest.raises(dx.InputError, match=f"worker at tcp://.* {complaint}"):
            check_workers(remote)
    finally:
        remote.run(install, "real")


def test_the_scheduler_must_have_this_version(remote, monkeypatch):
    monkeypatch.setattr(clusters, "__version__", "9.9")
    with pytest.raises(dx.InputError, match=r"The scheduler has daskextremes .*, not 9\.9"):
        check_workers(remote)


@pytest.mark.parametrize("place", ["scheduler", "worker"])
def test_another_python_is_refused_before_any_code_is_sent(place, monkeypatch):
    options = {"n_workers": 1, "processes": False, "protocol": "tcp", **QUIET}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        server = cluster.scheduler if place == "scheduler" else cluster.workers[0]
        server.handlers["versions"] = lambda packages=None: {"host": {"python": "3.99.1.final.0"}}
        for sender in ("run", "run_on_scheduler", "submit"):
            monkeypatch.setattr(client, sender, lambda *args, **kwargs: pytest.fail("sent code"))
        with pytest.raises(dx.InputError, match=rf"The {place} .*Python 3\.99, and this client"):
            check_workers(client)


def test_an_adaptive_cluster_is_made_to_start_a_worker_and_that_is_checked(tmp_path):
    options = {"n_workers": 0, "processes": False, "protocol": "tcp", **QUIET}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        cluster.adapt(minimum=0, maximum=1, interval="50ms")
        assert not client.nthreads()
        with pytest.raises(dx.InputError, match="cannot see"):
            check_workers(client, tmp_path / "absent.zarr")


def test_a_lost_scheduler_is_a_failed_fit():
    options = {"n_workers": 0, "processes": False, "protocol": "tcp", **QUIET}
    with LocalCluster(**options) as cluster:
        loss = pytest.raises(dx.FitError, match=r"connection to the cluster .* was lost")
        with loss, open_cluster(cluster.scheduler_address, timeout=1) as client:
            pending = client.submit(time.sleep, 1)
            cluster.close()
            pending.result()


def test_a_heartbeat_cut_short_by_the_close_prints_nothing(capfd):
    def complain():
        log = logging.getLogger("distributed.worker")
        log.error("Failed to communicate with scheduler during heartbeat.")
        log.error("Another fault.")

    with open_cluster("local", 1) as client:
        client.submit(complain).result()
    printed = capfd.readouterr().err
    assert "Another fault." in printed and "heartbeat" not in printed
