"""Each stage of a fit as a bar on a terminal, and as plain lines elsewhere."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_LINE_INTERVAL = 10.0  # seconds


class Progress:
    """With `wanted` None, bars on a terminal and silence elsewhere."""

    def __init__(self, wanted: bool | None) -> None:
        self._terminal = bool(sys.stderr and sys.stderr.isatty())
        self.visible = self._terminal if wanted is None else bool(wanted)
        self._bars: Any = None
        self._rounds: dict[str, int] = {}
        self._rows: dict[str, Any] = {}

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bars is not None:
            self._bars.stop()

    @contextmanager
    def stage(self, name: str, tasks: int) -> Iterator[Callable[[], None]]:
        """Gives the function to call as each task ends. A stage may come round again."""
        self._rounds[name] = self._rounds.get(name, 0) + 1
        title = name.replace("-", " ").capitalize()
        if self._rounds[name] > 1:
            title += f", round {self._rounds[name]}"
        if not self.visible:
            yield lambda: None
        elif self._terminal:
            yield self._bar(name, title, tasks)
        else:
            lines = _Lines(title, tasks)
            yield lines.advance
            if self._rounds[name] == 1:  # a line for every round would flood a log
                lines.say(
                    f"{tasks} task{'s' * (tasks != 1)} in {time.monotonic() - lines.start:.1f} s"
                )

    def _bar(self, name: str, title: str, tasks: int) -> Callable[[], None]:
        if self._bars is None:
            from rich import console, progress

            self._bars = progress.Progress(
                progress.TextColumn("{task.description:<26}"),
                progress.BarColumn(),
                progress.MofNCompleteColumn(),
                progress.TimeRemainingColumn(elapsed_when_finished=True),
                console=console.Console(stderr=True),
                redirect_stdout=False,
            )
            self._bars.start()
        if name not in self._rows:
            self._rows[name] = self._bars.add_task(title)
        self._bars.reset(self._rows[name], total=tasks, description=title)
        return lambda: self._bars.advance(self._rows[name])


class _Lines:
    def __init__(self, title: str, tasks: int) -> None:
        self.title, self.tasks, self.done = title, tasks, 0
        self.start = self.last = time.monotonic()

    def advance(self) -> None:
        self.done += 1
        now = time.monotonic()
        if now - self.last > _LINE_INTERVAL and self.done < self.tasks:
            self.last = now
            left = (now - self.start) * (self.tasks - self.done) / self.done
            self.say(f"{self.done} of {self.tasks} tasks, about {left:.0f} s left")

    def say(self, text: str) -> None:
        print(f"{self.title}: {text}", file=sys.stderr, flush=True)
