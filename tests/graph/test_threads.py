import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np
import pytest
from dask.diagnostics import Profiler
from dask.task_spec import Task

import daskextremes as dx
from daskextremes.graph.progress import Progress
from daskextremes.graph.runner import Runner
from daskextremes.graph.schedulers import scheduler_for_this_thread
from daskextremes.graph.threads import switching_threads_sooner


def computed(work, count):
    graph = {("task", k): Task(("task", k), work) for k in range(count)}
    with scheduler_for_this_thread() as scheduler:
        return Runner(Progress(False), *scheduler).compute("work", graph, [*graph], [])


@pytest.fixture
def interval():
    before = sys.getswitchinterval()
    sys.setswitchinterval(0.0071)
    yield sys.getswitchinterval()
    sys.setswitchinterval(before)


@pytest.mark.parametrize("workers", [1, 3])
def test_tasks_get_as_many_threads_as_dask_is_set_to_use(workers):
    together = threading.Barrier(workers, timeout=60)

    def thread():
        together.wait()
        return threading.get_ident()

    with dask.config.set(scheduler="threads", num_workers=workers):
        assert len(set(computed(thread, 6 * workers))) == workers


@pytest.mark.parametrize("setting", ["pool", "scheduler"])
def test_a_pool_of_the_users_runs_the_tasks(setting):
    with ThreadPoolExecutor(2, "theirs") as pool, dask.config.set({setting: pool}):
        names = computed(lambda: threading.current_thread().name, 6)
    assert all(name.startswith("theirs") for name in names)


def test_tasks_keep_the_callers_numpy_settings():
    with dask.config.set(scheduler="threads"), np.errstate(invalid="raise"):
        assert computed(np.geterr, 1)[0]["invalid"] == "raise"


def test_dasks_profiler_learns_which_thread_ran_a_task():
    with dask.config.set(scheduler="threads"), Profiler() as profiler:
        threads = computed(threading.get_ident, 1)
    assert [task.worker_id for task in profiler.results] == threads


def test_a_failing_task_raises_its_own_error_and_leaves_python_as_it_was(interval):
    def fail():
        raise dx.InputError("bad value")

    with dask.config.set(scheduler="threads"), pytest.raises(dx.InputError, match="bad value"):
        computed(fail, 6)
    assert sys.getswitchinterval() == interval


def test_threads_switch_sooner_only_while_a_graph_runs(interval):
    for _ in range(3):
        assert computed(sys.getswitchinterval, 1)[0] < interval / 10
        assert sys.getswitchinterval() == interval


def test_graphs_that_overlap_leave_the_interval_as_it_was(interval):
    first, second = switching_threads_sooner(), switching_threads_sooner()
    for step in (first, second):
        step.__enter__()
    for step in (first, second):  # as in two threads, the first to start is the first to end
        step.__exit__(None, None, None)
    assert sys.getswitchinterval() == interval
