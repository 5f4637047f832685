"""Many small objects that Dask carries as one."""

import pickle
from functools import cached_property
from typing import Any


class Sealed:
    """Dask does not search it for keys, and between processes it travels as sealed bytes.

    Otherwise every stop on the way, the scheduler included, would unpack and pack each of
    thousands of small arrays, and send each as a message frame of its own.
    """

    def __init__(self, *contents: Any) -> None:
        self.contents = contents

    @cached_property
    def contents(self) -> tuple[Any, ...]:
        return pickle.loads(self.__dict__["sealed"])

    def __getstate__(self) -> dict[str, bytes]:
        return {"sealed": self.__dict__.get("sealed") or pickle.dumps(self.contents, protocol=4)}
