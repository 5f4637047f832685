"""Many small objects that Dask carries as one."""

import pickle
from collections.abc import Callable
from functools import cached_property
from typing import Any

import cloudpickle
from dask.task_spec import Task


class Sealed:
    """Dask does not search it for keys, and between processes it travels as one run of bytes.

    Otherwise every stop on the way, the scheduler included, would unpack and pack each of
    thousands of small arrays, and send each as a message frame of its own.
    """

    def __init__(self, content: Any) -> None:
        self.content = content

    @cached_property
    def content(self) -> Any:
        return pickle.loads(self.__dict__["sealed"])

    def __getstate__(self) -> dict[str, bytes]:
        # cloudpickle, since a family may have been defined in a script or a notebook.
        return {
            "sealed": self.__dict__.get("sealed") or cloudpickle.dumps(self.content, protocol=4)
        }


def task(key: Any, function: Callable[..., Any], *arguments: Any) -> Task:
    """A task whose function is given the content of each `Sealed` argument."""
    return Task(key, _unsealing, function, *arguments)


def _unsealing(function: Callable[..., Any], *arguments: Any) -> Any:
    return function(*(each.content if isinstance(each, Sealed) else each for each in arguments))
