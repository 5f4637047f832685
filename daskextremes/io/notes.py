"""The record of one reading: what was decided, and what was dropped, merged or converted."""

import logging
import re
from collections import Counter, defaultdict
from typing import Any

from daskextremes.errors import listed

logger = logging.getLogger("daskextremes")

ATTRIBUTE = "reading"  # of the observations. It holds the record, as lines of "Topic: text"
TOPICS = (
    "Source", "Sheet", "Header", "Layout", "Columns", "Places", "Units", "Missing", "Flags",
    "Sampling", "Durations", "Not used", "Note",
)  # fmt: skip
_MOST_WAYS = 6  # in which the files may differ on one topic, before the rest are only counted


class Notes:
    """A thousand files with the same quirk should give one line, not a thousand."""

    def __init__(self) -> None:
        self._counts: dict[str, dict[str, Counter[str]]] = {t: defaultdict(Counter) for t in TOPICS}
        self.coded_values: list[Any] = []  # `flags.CodedValues`, until the extremes are known
        self.value_names: set[str] = set()  # of the columns or variables, which may tell the units
        self.unplaced: list[str] = []  # why the files cannot place a site. A site table still can

    def add(self, origin: str, message: str, count: int = 1, even_none: bool = False) -> None:
        """A warning. ``{count}`` in the message becomes the total over all files."""
        if count or even_none:
            self.decide(origin, "Note", message, count)

    def decide(self, origin: str, topic: str, text: str, count: int = 1) -> None:
        """As `add`, for a decision that goes in the record but needs no warning."""
        self._counts[topic][text][origin] += int(count)

    def leave(self, origin: str, kind: str, names: list[str]) -> None:
        """Record that these columns, sheets or variables were offered but not used."""
        if names := [name for name in names if name]:
            self.decide(
                origin, "Not used", f"the {kind}{'s' * (len(names) > 1)} {listed(names, 12)}"
            )

    def include(self, other: "Notes", topics: tuple[str, ...] = TOPICS) -> None:
        for topic in topics:
            for text, counts in other._counts[topic].items():
                self._counts[topic][text].update(counts)

    def tell(self) -> None:
        for message, counts in self._counts["Note"].items():
            text = _with_count(message, counts)
            logger.warning("%s", f"{listed(counts, 2)}: {text}" if any(counts) else text)

    def record(self) -> str:
        """It names no folders, since it goes into saved fits and atlases."""
        lines = []
        for topic, texts in self._counts.items():
            shown = list(texts.items())[: None if topic == "Note" else _MOST_WAYS]
            every = {origin for counts in texts.values() for origin in counts if origin}
            for text, counts in shown:
                names = listed(dict.fromkeys(map(file_name, counts)), 2)
                text = _with_count(text, counts)
                if topic == "Note":
                    text = f"{names}: {text}" if names else text
                elif names and counts.keys() < every:
                    text = f"{text} [{names}]"
                lines.append(f"{topic}: {' '.join(text.split())}")
            if len(texts) > len(shown):
                lines.append(f"{topic}: and {len(texts) - len(shown):,} more such")
        return "\n".join(lines)


def file_name(origin: str) -> str:
    """Without its folders, or a URL's query, which may hold a key."""
    path, bracket, where = origin.partition(" (")
    if re.search(r"[/\\]", where):  # the bracket is in a folder's name
        path, bracket, where = origin, "", ""
    return re.split(r"[/\\]", path.partition("?")[0].rstrip("/\\"))[-1] + bracket + where


def by_topic(record: str) -> dict[str, list[str]]:
    topics = defaultdict(list)
    for topic, _, text in (line.partition(": ") for line in record.splitlines()):
        topics[topic].append(text)
    return dict(topics)


def _with_count(text: str, counts: Counter[str]) -> str:
    return text.replace("{count}", f"{counts.total():,}")
