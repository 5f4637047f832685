"""Cells to times: dates in their many spellings, years, or replicate numbers."""

import re
import unicodedata
from collections.abc import Callable
from datetime import date, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from daskextremes.arrays import Ints
from daskextremes.errors import InputError
from daskextremes.observations.labels import as_text

# How the names of months begin in English, German, French, Spanish, Italian and Dutch.
_MONTHS = (
    "jan|ene|gen", "fe[bv]", "mar|maer|mr[zt]|maart", "a[pbv]r", "ma[yig]|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|ago", "se[pt]", "o[cktu]t", "nov", "de[cz]|dic",
)  # fmt: skip
# Winter starts in "month 0", the December before its year.
_SEASONS = {"djf": 0, "mam": 3, "jja": 6, "son": 9, "q1": 1, "q2": 4, "q3": 7, "q4": 10}
_FILLER = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?|st|nd|rd|th|of|de|wy|[xym年月日]"
)
_CLOCK = re.compile(
    r"(?:T|,? +)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? *([ap]m)? *"
    r"(?:z|[a-z]{3,4})? *(?:([-+])(\d\d):?(\d\d)?)?$",
    re.IGNORECASE,
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d)?)?")
_COMPACT = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_LAYOUTS = {
    re.sub("[YMD]", "0", layout): layout
    for layout in ("YYYY-MM-DD", "YYYY/MM/DD", "YYYYMMDD", "DD.MM.YYYY", "DD/MM/YYYY", "DD-MM-YYYY")
}
_SETTLE = 'date_format="{0}" (--date-format {0})'


class _Unreadable(Exception):
    """Arguments: the cell, and what is wrong with it."""


class _Written(NamedTuple):
    """A date's parts. If `undecided`, the month and the day may be the other way round."""

    year: int
    month: int
    day: int
    undecided: bool = False


def parse_times(
    cells: pd.Series, date_format: str | None = None, place: Callable[[int], str] | None = None
) -> np.ndarray:
    """Integers for years and replicates, floats for decimal years, and otherwise dates.

    `place` says where a row is, for messages. Times keep their local clock, so that a day stays
    in its month.
    """
    where = place or (lambda position: f"Position {position + 1} of {cells.name}")
    if date_format is None and (dates := _uniform_dates(cells)) is not None:
        return dates
    codes, labels = pd.factorize(cells)
    if (codes < 0).any():
        raise InputError(f"{where(int(np.argmin(codes)))} has no time.")
    try:
        return _parse_distinct(labels, date_format, str(cells.name))[codes]
    except _Unreadable as error:
        cell, problem = error.args
        texts = [_text(label) for label in labels]
        position = int(np.argmax(codes == (texts.index(cell) if cell in texts else 0)))
        if cell == "":
            raise InputError(f"{where(position)} has no time.") from None
        raise InputError(f"{where(position)}: '{cell}' {problem}.") from None


def month_named(word: str) -> int | None:
    """From 1 to 12, for a month's name or its abbreviation."""
    plain = (
        unicodedata.normalize("NFKD", word.lower().rstrip(".")).encode("ascii", "ignore").decode()
    )
    fitting = (
        n for n, start in enumerate(_MONTHS, 1) if re.fullmatch(f"(?:{start})[a-z]{{0,7}}", plain)
    )
    return next(fitting, None)


def as_dates(dates: Any) -> np.ndarray:
    """Dates in nanoseconds, xarray's usual unit, or in seconds if their years need that."""
    dates = np.asarray(dates, dtype="datetime64[s]")
    in_range = np.datetime64("1678") < dates.min() and dates.max() < np.datetime64("2262")
    return dates.astype("datetime64[ns]") if in_range else dates


def dates_of_parts(year: Ints, month: Ints, day: Ints) -> np.ndarray | None:
    """The dates, or None if any is not a day of the calendar."""
    months = (12 * (year - 1970) + month - 1).astype("M8[M]")
    dates = months.astype("M8[D]") + (day - 1).astype("m8[D]")
    late = day > 28
    real = month.min() >= 1 and month.max() <= 12 and day.min() >= 1 and year.min() >= 1000
    return as_dates(dates) if real and (dates[late].astype("M8[M]") == months[late]).all() else None


def _uniform_dates(cells: pd.Series) -> np.ndarray | None:
    """Dates that all have one layout of digits, read as a matrix of characters.

    A daily record has thousands of distinct dates, and parsing each would take most of the time.
    """
    first = cells.iat[0] if len(cells) else None
    layout = _LAYOUTS.get(re.sub("[0-9]", "0", first)) if isinstance(first, str) else None
    if layout is None:
        return None
    try:
        characters = np.frombuffer("\n".join([*cells.tolist(), ""]).encode("ascii"), np.uint8)
        matrix = characters.reshape(len(cells), len(layout) + 1)
    except (TypeError, ValueError):
        return None
    is_digit = np.array([letter in "YMD" for letter in f"{layout} "])
    digits = matrix - np.uint8(ord("0"))
    if (digits[:, is_digit] > 9).any() or (matrix[:, ~is_digit] != matrix[0, ~is_digit]).any():
        return None

    def part(letter: str) -> Ints:
        number = np.zeros(len(cells), np.int64)
        for column in range(layout.index(letter), layout.rindex(letter) + 1):
            number = 10 * number + digits[:, column]
        return number

    year, month, day = part("Y"), part("M"), part("D")
    if layout.startswith("D") and day.max() <= 12:
        return None  # the slower way settles which comes first
    return dates_of_parts(year, month, day)


def _text(label: Any) -> str:
    return label.isoformat() if isinstance(label, date) else as_text(label).strip()


def _parse_distinct(labels: pd.Index, date_format: str | None, column: str) -> np.ndarray:
    if isinstance(labels, pd.PeriodIndex):
        yearly = labels.freqstr.startswith("Y")
        return labels.year.to_numpy(np.int64) if yearly else as_dates(labels.to_timestamp())
    if isinstance(labels, pd.DatetimeIndex) and labels.tz is None:
        return as_dates(labels)
    if hasattr(labels[0], "calendar"):
        return np.array(labels, dtype=object)
    texts = [_text(label) for label in labels.tolist()]
    if "" in texts:
        raise _Unreadable("", "")
    if date_format == "excel":
        return as_dates([_from_serial(text) for text in texts])
    if date_format:
        pairs = zip(texts, labels.tolist(), strict=True)
        return as_dates(
            [c if isinstance(c, date) else _with_format(text, date_format) for text, c in pairs]
        )
    if re.fullmatch(r"\d{8}(/\d{4}|\d\d:\d\d)", texts[0]):  # a compact date and its time of day
        texts = [re.sub("[/:]", "", text) for text in texts]
    if all(map(_ISO.fullmatch, texts)):
        try:
            return as_dates(texts)
        except ValueError:
            pass  # the slower way finds the culprit
    numbers = _as_numbers(texts, column)
    return _as_calendar(texts) if numbers is None else numbers


def _from_serial(text: str) -> datetime:
    try:
        return datetime(1899, 12, 30) + timedelta(seconds=round(86400 * float(text)))
    except (ValueError, OverflowError):
        raise _Unreadable(text, "is not a spreadsheet's day number") from None


def _with_format(text: str, date_format: str) -> datetime:
    try:
        moment = datetime.strptime(text, date_format).replace(tzinfo=None)
    except (ValueError, re.error):
        raise _Unreadable(text, f"does not match the date format {date_format}") from None
    if "%y" in date_format and moment.year > date.today().year:
        return moment.replace(year=moment.year - 100)
    return moment


def _as_numbers(texts: list[str], column: str) -> np.ndarray | None:
    spans = [re.fullmatch(r"(\d{4}) ?[-/\N{EN DASH}] ?(\d\d|\d{4})", text) for text in texts]
    if len(spans) > 1 and all(
        span and (int(span[1]) + 1 - int(span[2])) % 100 == 0 for span in spans
    ):
        return np.array([int(text[:4]) + 1 for text in texts])  # water years such as 1950/51
    whole = [re.fullmatch(r"(?:WY|[XYxy])? ?(-?\d{1,18})(?:[.,]0*)?", text) for text in texts]
    if all(whole):
        numbers = np.array([int(match[1]) for match in whole if match])
        digits = {len(str(number)) for number in numbers.tolist()}
        if len(digits) == 1 and (compact := _COMPACT.get(min(digits))):
            pairs = zip(texts, numbers.tolist(), strict=True)
            return as_dates([_from_digits(text, number, compact) for text, number in pairs])
        if numbers.min() >= 10_000 or ("dat" in column.lower() and numbers.max() > 3000):
            advice = f"if it is a spreadsheet's day number, give {_SETTLE.format('excel')}"
            raise _Unreadable(texts[int(numbers.argmax())], f"is not a year or a date; {advice}")
        return numbers
    if all(re.fullmatch(r"[12][,. ']\d{3}", text) for text in texts):
        return np.array([int(text[0] + text[2:]) for text in texts])
    if all(re.fullmatch(r"\d{4}\.(0[1-9]|1[0-2])|\d\d?\.[12]\d{3}", text) for text in texts):
        return None  # a year and a month
    if all(re.fullmatch(r"\d{1,4}([.,]\d+)?", text) for text in texts):
        return np.array([float(text.replace(",", ".")) for text in texts])
    return None


def _from_digits(text: str, number: int, compact: str) -> datetime:
    try:
        return datetime.strptime(str(number), compact)
    except ValueError:
        raise _Unreadable(text, f"is not a date of the form {compact}; give date_format=") from None


def _as_calendar(texts: list[str]) -> np.ndarray:
    if sum(bool(re.fullmatch(r"\d{1,4}", text)) for text in texts) > len(texts) / 2:
        odd = next((text for text in texts if not text.isdigit()), texts[0])
        raise _Unreadable(odd, "is not a year, as the other times are")
    clocks = [_CLOCK.search(text) for text in texts]
    pairs = zip(texts, clocks, strict=True)
    written = [_parts(text, text[: clock.start()] if clock else text) for text, clock in pairs]
    swap = _day_comes_first(texts, written)
    moments, offsets = [], []
    for text, (year, month, day, undecided), clock in zip(texts, written, clocks, strict=True):
        if undecided and swap:
            month, day = day, month
        try:
            moments.append(datetime(year, month, day) + _time_of_day(clock))
        except (ValueError, OverflowError):
            raise _Unreadable(text, "is not a day of the calendar") from None
        zone = (
            clock and clock[5] and int(f"{clock[5]}1") * (60 * int(clock[6]) + int(clock[7] or 0))
        )
        offsets.append(zone or 0)
    dates = as_dates(moments)
    if len(np.unique(dates)) < len(dates):  # the hour that repeats when summer time ends
        dates = dates - (np.array(offsets) - min(offsets)).astype("timedelta64[m]")
    return dates


def _time_of_day(clock: re.Match[str] | None) -> timedelta:
    if not clock:
        return timedelta()
    hours = int(clock[1])
    if clock[4]:
        hours = hours % 12 + 12 * (clock[4].lower() == "pm")
    seconds = int(float((clock[3] or "0").replace(",", ".")))
    return timedelta(hours=hours, minutes=int(clock[2]), seconds=seconds)


def _parts(text: str, day_text: str) -> _Written:
    plain = "".join(
        c for c in unicodedata.normalize("NFKD", day_text) if not unicodedata.combining(c)
    )
    tokens = re.findall(r"q[1-4]|\d+|[^\W\d_]+", plain.lower())
    words = [token for token in tokens if not token.isdigit() and not _FILLER.fullmatch(token)]
    digits = [token for token in tokens if token.isdigit()]
    if not words and len(digits) == 1 and len(digits[0]) == 8:
        digits = [digits[0][:4], digits[0][4:6], digits[0][6:]]
    years = [token for token in digits if len(token) == 4]
    rest = [int(token) for token in digits if len(token) <= 2]
    if not years and len(rest) + len(words) in (2, 3) and rest:
        settle = "its format, such as " + _SETTLE.format("%d/%m/%y")
        raise _Unreadable(text, f"has no four-digit year; give {settle}")
    if len(years) == 1 and len(rest) == len(digits) - 1:
        year = int(years[0])
        if len(words) == 1 and words[0] in _SEASONS and not rest:
            month = _SEASONS[words[0]]
            return _Written(year - (month == 0), month or 12, 1)
        if len(words) == 1 and len(rest) <= 1 and (named := month_named(words[0])):
            return _Written(year, named, rest[0] if rest else 1)
        if not words and len(rest) == 1:
            return _Written(year, rest[0], 1)
        if not words and len(rest) == 2:
            return _Written(year, rest[0], rest[1], undecided=digits[0] != years[0])
    raise _Unreadable(text, "is not a date or a year; if it is, give date_format= (--date-format)")


def _day_comes_first(texts: list[str], written: list[_Written]) -> bool:
    open_to_doubt = {t: w for t, w in zip(texts, written, strict=True) if w.undecided}
    day_first = next((text for text, parts in open_to_doubt.items() if parts.month > 12), None)
    month_first = next((text for text, parts in open_to_doubt.items() if parts.day > 12), None)
    if day_first and month_first:
        raise _Unreadable(day_first, f"has its day first, but '{month_first}' has its month first")
    if day_first or month_first:
        return bool(day_first)
    for text, parts in open_to_doubt.items():
        # Dates written with points have the day first wherever they are in use.
        if parts.month != parts.day and not re.match(r"\d+\.", text):
            mark = re.findall(r"\d(\D+)\d", text)[0]
            clock = " %H:%M" + ":%S" * (text.count(":") > 1) if ":" in text else ""
            first, second = (
                mark.join(order) + clock for order in (["%d", "%m", "%Y"], ["%m", "%d", "%Y"])
            )
            raise _Unreadable(
                text,
                f'could have its day or its month first; give date_format="{first}" or '
                f'"{second}" (--date-format)',
            )
    return True
