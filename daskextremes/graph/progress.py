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
        self._lines: _Lines | None = None
        self._named: set[str] = set()
        self._rows: dict[str, Any] = {}

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if failure is None:
            self._end_lines()
        if self._bars is not None:
            self._bars.stop()

    @contextmanager
    def stage(self, name: str, tasks: int) -> Iterator[Callable[[], None]]:
        """Gives the function to call as each task ends. A stage may come round again."""
        title = name.replace("-", " ").capitalize()
        if not self.visible:
            yield lambda: None
        elif self._terminal:
            yield self._bar(name, title, tasks)
        else:
            if self._lines is None or self._lines.title != title:
                self._end_lines()
                self._lines = _Lines(title)
            self._lines.begin_round(tasks)
            yield self._lines.advance

    def _end_lines(self) -> None:
        """A stage that comes round again after another is not named again."""
        if self._lines is not None and self._lines.title not in self._named:
            self._named.add(self._lines.title)
            self._lines.end()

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
    def __init__(self, title: str) -> None:
        self.title, self.total = title, 0
        self.start = self.last = self.first_done = time.monotonic()

    def begin_round(self, tasks: int) -> None:
        self.tasks, self.done, self.total = tasks, 0, self.total + tasks

    def advance(self) -> None:
        """The pace counts from the end of the first task, which may have had to compile."""
        self.done, now = self.done + 1, time.monotonic()
        if self.done == 1:
            self.first_done = now
        elif now - max(self.last, self.first_done) > _LINE_INTERVAL and self.done < self.tasks:
            self.last = now
            left = (now - self.first_done) * (self.tasks - self.done) / (self.done - 1)
            self.say(f"{self.done} of {self.tasks} tasks, about {left:.0f} s left")

    def end(self) -> None:
        self.say(
            f"{self.total} task{'s' * (self.total != 1)} in {time.monotonic() - self.start:.1f} s"
        )

    def say(self, text: str) -> None:
        print(f"{self.title}: {text}", file=sys.stderr, flush=True)
