"""The site that a file of one gauge belongs to, from its header or from a part of its name."""

import re
from collections.abc import Sequence

from daskextremes.errors import InputError, listed
from daskextremes.io.locations import is_object
from daskextremes.io.options import ReadOptions
from daskextremes.io.tables.sites import SiteTable
from daskextremes.observations.labels import site_key

_SUFFIXES = re.compile(r"(\.[A-Za-z][A-Za-z0-9]{0,6})+$")
_DATES = re.compile(r"(?<!\d)[12]\d{3}-[01]\d-[0-3]\d(?!\d)")
_YEAR = re.compile(r"(1[89]|20)\d\d")
_LONGEST_ID = 6  # words


def site_of_file(
    name: str, stated: Sequence[str], sites: SiteTable | None, options: ReadOptions
) -> str | None:
    """The id that the file has `stated` or that its name holds, as far as `sites` confirms it."""
    if sites is None or not sites.has_ids:
        return next(iter(stated), None)
    if confirmed := next((each for each in stated if each in sites), None):
        return confirmed
    if is_object(name):
        return next(iter(stated), None)
    whole = _parts_of(name)[-1].partition(".")[0]
    for candidates in (
        [stem_of(name), whole],
        _runs_of_words(stem_of(name)),
        _parts_of(name)[-2:-1],
    ):
        if matches := {site_key(each): each for each in candidates if each in sites}:
            return _only(list(matches.values()), name, sites, options)
    return next(iter(stated), None)


def stem_of(name: str) -> str:
    return _SUFFIXES.sub("", _parts_of(name)[-1])


def _parts_of(name: str) -> list[str]:
    return re.split(r"[/\\]", name.partition("?")[0])


def _runs_of_words(stem: str) -> list[str]:
    """Every stretch of a name that could be an id, such as ``camels_0101`` or ``0101``."""
    stem = _DATES.sub(" ", stem)
    words = list(re.finditer(r"[^\W_]+", stem))
    runs = [
        stem[first.start() : last.end()]
        for position, first in enumerate(words)
        for last in words[position : position + _LONGEST_ID]
    ]
    # The 9901 of STAID9901, but not the 2 of v2 or the 3 of m3s beside a longer number.
    numbers = re.findall(r"\d+", stem)
    joined = re.findall(r"(?<=[^\W\d_])\d+(?![^\W_])", stem)
    return runs + [number.lstrip("0") for number in joined if len(number) > 2 or len(numbers) == 1]


def _only(matches: list[str], name: str, sites: SiteTable, options: ReadOptions) -> str:
    """The one match that is not part of another, nor a year, nor in the name of every file."""

    def is_part(match: str) -> bool:
        return any(match != other and match in _runs_of_words(other) for other in matches)

    def is_everywhere(match: str) -> bool:
        return all(match in _runs_of_words(stem_of(other)) for other in options.file_names)

    matches = [match for match in matches if not is_part(match)] or matches
    if len(matches) > 1:
        telling = [match for match in matches if not is_everywhere(match)]
        if len(telling) == 1 and not _YEAR.fullmatch(telling[0]):
            return telling[0]
        raise InputError(
            f"The name of {name} could stand for any of the sites {listed(matches)} of "
            f"{sites.name}; rename the file so that it holds one id."
        )
    return matches[0]
