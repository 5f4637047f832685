"""What was dropped, merged or converted in reading, counted over all files and told once."""

import logging
from collections import Counter, defaultdict

from daskextremes.errors import listed

logger = logging.getLogger("daskextremes")


class Notes:
    """A thousand files with the same quirk should give one line, not a thousand."""

    def __init__(self) -> None:
        self._counts: defaultdict[str, Counter[str]] = defaultdict(Counter)

    def add(self, origin: str, message: str, count: int = 1, even_none: bool = False) -> None:
        """``{count}`` in the message becomes the total over all files."""
        if count or even_none:
            self._counts[message][origin] += int(count)

    def tell(self) -> None:
        for message, counts in self._counts.items():
            text = message.replace("{count}", f"{counts.total():,}")
            logger.warning("%s: %s", listed(counts, 2), text)
        self._counts.clear()
