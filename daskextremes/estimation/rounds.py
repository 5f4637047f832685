"""How an estimator asks for work on the blocks, without knowing who does it.

An estimator is a generator. It yields a list of rounds, is sent their outcomes, and at last
returns its result. The `graph` package turns each list into one Dask graph.
"""

from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias, TypeVar

Result = TypeVar("Result")


class Reply(NamedTuple):
    """What comes back from one block, or from many."""

    summed: tuple[Any, ...]  # added over blocks
    each: dict[int, Any]  # by block number


@dataclass(frozen=True)
class Round:
    """Run ``step(block, each[number], *common)``, which returns (to be summed, to be kept apart).

    The outcome is the blocks' joint `Reply`, or what `gather` makes of it in a task of its own.
    With `by_batch`, the step takes a batch's blocks and their part of `each`, and gives a `Reply`.
    """

    stage: str
    step: Callable[..., Any]
    each: dict[int, Any]
    common: tuple[Any, ...] = ()
    gather: Callable[[Reply], Any] | None = None
    by_batch: bool = False
    sampled: bool = (
        False  # whether `each` is a thin sample of the blocks, which more rounds will use
    )

    def for_blocks(self, numbers: Iterable[int]) -> "Round":
        """What a task on these blocks needs of it."""
        return replace(self, each={k: self.each[k] for k in numbers if k in self.each}, gather=None)


Program: TypeAlias = Generator[list[Round], list[Any], Result]


def combine(replies: Iterable[Reply]) -> Reply:
    each: dict[int, Any] = {}
    rows = []
    for reply in replies:
        each |= reply.each
        rows += [reply.summed] if reply.summed else []
    return Reply(tuple(sum(column[1:], column[0]) for column in zip(*rows, strict=True)), each)


def ask(request: Round) -> Program[Any]:
    """The outcome of one round."""
    return (yield [request])[0]


def on_a_worker(stage: str, work: Callable[..., Result], *arguments: Any) -> Program[Result]:
    """What `work` returns, computed in a gather task that waits for no block."""
    return (
        yield from ask(Round(stage, _no_step, {}, (), partial(_ignoring_reply, work, arguments)))
    )


def _no_step(*_: Any) -> tuple[tuple[()], None]:
    return (), None


def _ignoring_reply(work: Callable[..., Result], arguments: tuple[Any, ...], _: Reply) -> Result:
    return work(*arguments)


def together(programs: Sequence[Program[Result]]) -> Program[list[Result]]:
    """Run programs in step, so that all their rounds share each trip to the workers."""
    results: list[Any] = [None] * len(programs)
    outcomes: dict[int, Any] = dict.fromkeys(range(len(programs)))
    while True:
        waiting = {}
        for number, outcome in outcomes.items():
            try:
                waiting[number] = programs[number].send(outcome)
            except StopIteration as stop:
                results[number] = stop.value
        if not waiting:
            return results
        answers = iter((yield [request for requests in waiting.values() for request in requests]))
        outcomes = {number: [next(answers) for _ in asked] for number, asked in waiting.items()}
