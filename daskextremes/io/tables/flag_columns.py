"""The columns that hold the values' flags, in any table, and what their codes mean."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from daskextremes.arrays import Flags, Floats
from daskextremes.io.flags import Flag
from daskextremes.io.options import ReadOptions
from daskextremes.io.tables.columns import simplified
from daskextremes.io.tables.preamble import Preamble
from daskextremes.io.tables.table import Table

_FLAG_WORD = re.compile(
    r"[qms]?flags?|(?<![a-z])(?:q[ac]|qaqc|cd|sym|grade|valid)(?![a-z])|qual[a-zéä]*|kvalitet"
    r"|kwaliteit|calidad|stat(?:us|ut)|symbol[a-z]*|attributes|approval|validity|güte|remarks?"
)
_FILLER = re.compile(r"libell[eé]|codes?|data|values?|control|check|level|indicator|^of|\d+$")
_MOST_CODES = 40
_ORDINARY = 0.8  # an unknown code on this share of the values needs no warning

# What a flag says, in the languages of the agencies that we know. Others count as unknown codes.
_BAD = re.compile(
    r"doubt|suspect|suspicious|questionable|uncertain|\bbad\b|invalid|erroneous|wrong"
    r"|incorrect|reject|fail"
    r"|spike|missing|\b(?:not|don't) (?:be )?(?:use|valid)|unreliable|douteu|manquant"
    r"|duvidos|dudos|dubbi|sospe|suspeit|zweifel|unplausi|ungültig|fehlerhaft|verd[aä]cht|misstänk"
)
_ACCUMULATED = re.compile("a[ck]+umul")
_MENDED = re.compile("estim|correct|filled|interpol|replaced")
_NEGATED = re.compile(
    r"\b(?:no|not|non|never|without|kein|nicht|sans|sin|não)\b(?! (?:be )?(?:use|valid))"
)
_GOOD = re.compile(
    r"(?:very )?good|ok(?:ay)?|valid\w*|use|real|correct\w*|approved|checked|passed|normal"
    r"|bon(?:ne)?|gut|geprüft|buen[oa]|bo[ma]"
)
_PLAIN = re.compile(
    r"fair|estim\w+|provision\w+|unchecked|trace|non qualifiée"
    r"|(?:donnée )?(?:brute|(?:pré-)?validée)"
)
_LEGEND_ENTRY = re.compile(r"(?:^|[\s,;.:(])([^\s,;:=(]{1,3}) ?= ?([^\W\d][^=,;.()]*)(?=[,;.)]|$)")
_LEGEND_LINE = re.compile(r"(\w{1,3}) ?[-=:] +([^\W\d][^\d=:]{1,40})")


@dataclass(frozen=True)
class Verdict:
    rejected: Flags  # by row
    unknown: dict[str, np.ndarray]  # by column: each row's code, or "" if it is known or has none


def is_flags(name: str, preamble: Preamble | None = None) -> bool:
    """Whether a column is called, or described, as flags are."""
    described = preamble.description(name) if preamble and name.startswith("column_") else name
    return bool(_FLAG_WORD.search(_spaced(described)))


def subject_of(name: str) -> str:
    """What is left of a name without the word that says that it holds flags, `simplified`."""
    return simplified(_FLAG_WORD.sub(" ", _spaced(name)))


def _spaced(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()


def flags_of(table: Table, column: str, preamble: Preamble) -> list[str]:
    """The columns of flags that are named after this column of values, or after no other."""
    names, own = table.frame.columns.tolist(), simplified(column)
    others = set(map(simplified, names)) - {own}
    named, general = [], []
    for name in (name for name in names if name != column):
        if simplified(name) in (f"q{own}", f"{own}q", f"{own}code"):
            named.append(name)
        elif is_flags(name, preamble):
            about = subject_of(name)
            if about == own or (about and own.startswith(about) and about not in others):
                named.append(name)
            elif name.startswith("column_") or not _FILLER.sub("", about):
                general.append(name)
    # Repeats of one name, as flag and flag_2, each go with the column on their left.
    if (
        len({re.sub(r"[_.]\d+$", "", name) for name in general if "column_" not in name})
        == 1
        < len(general)
    ):
        general = [name for name in general if names[names.index(name) - 1] == column]
    return [name for name in named + general if holds_codes(table, name)]


def holds_codes(table: Table, name: str) -> bool:
    labels = table.coded(name)[1]
    return len(labels) <= _MOST_CODES and not any(
        re.fullmatch(r"-?\d+\.\d*[1-9]", x) for x in labels
    )


def judged(
    table: Table,
    columns: list[str],
    values: Floats,
    legend: Mapping[str, str],
    preamble: Preamble,
    options: ReadOptions,
) -> Verdict:
    """A code is known from the archive's `legend`, from the header's, or by being a plain word."""
    rejected, unknown = np.zeros(len(values), dtype=bool), {}
    for column in columns:
        meanings = {**legend, **_stated_legend(column, preamble)}
        positions, labels = table.coded(column)
        labels = [label.removesuffix(".0") for label in labels]
        positions = positions % len(labels)
        counts = np.bincount(positions[~np.isnan(values) & ~rejected], minlength=len(labels))
        dropped, strange = np.zeros((2, len(labels)), dtype=bool)
        # Where every value has a code, the commonest says that a value is an ordinary one.
        usual = -1 if counts[np.equal(labels, "")].any() else counts.argmax()
        for number in (n for n in np.flatnonzero(counts).tolist() if labels[n]):
            code, count = labels[number], int(counts[number])
            meaning = meanings.get(code, code).strip().casefold()
            bad = _is_bad(meaning, count > counts.sum() / 2)
            said = f"{code} ({meaning})" if code in meanings else code
            flag = Flag(code, f"have the flag {said} in {column}", dropped=bad)
            ordinary = not bad and (number == usual or bool(_GOOD.fullmatch(meaning)))
            if bad or (options.drops(code, False) and (options.names(code) or not ordinary)):
                dropped[number] = flag.note(count, table.name, options)
                continue
            known = code in meanings or _GOOD.fullmatch(meaning) or _PLAIN.fullmatch(meaning)
            prevails = ordinary and count >= _ORDINARY * counts.sum()
            strange[number] = not (known or prevails or options.judges(code))
            text = f"values that {flag.meaning} are kept ({{count}})"
            options.notes.decide(table.name, "Flags", text, count)
        rejected |= dropped[positions]
        if strange.any():
            unknown[column] = np.where(strange, np.array(labels, dtype=object), "")[positions]
    return Verdict(rejected, unknown)


def _is_bad(meaning: str, of_most_values: bool) -> bool:
    if _NEGATED.search(meaning):
        return False
    if _ACCUMULATED.search(meaning):  # if most are, that is over their own day
        return not of_most_values
    return bool(_BAD.search(meaning)) and not _MENDED.search(meaning.replace("incorrect", ""))


def _stated_legend(column: str, preamble: Preamble) -> dict[str, str]:
    """As in ``Status: 1 = real, 3 = doubtful``, or on a line each below a line about flags."""
    legend: dict[str, str] = {}
    about_flags = False
    for line in preamble.lines:
        if about_flags and (entry := _LEGEND_LINE.fullmatch(line)) and "," not in line:
            legend[entry[1]] = entry[2]
            continue
        about_flags = is_flags(line) and not _LEGEND_ENTRY.search(line)
        key = simplified(line.partition(":")[0])
        if key and ":" in line and (key in simplified(column) or simplified(column) in key):
            legend |= dict(_LEGEND_ENTRY.findall(line.partition(":")[2]))
    stated = _LEGEND_ENTRY.findall(preamble.description(column))
    return dict(stated) or legend


def extremes_with_codes(rows: pd.DataFrame, minima: bool) -> pd.DataFrame:
    """Those of the (site, time, value, code) rows with a code that could be a period's extreme."""
    times = rows["time"].to_numpy()
    period = times.astype("M8[M]") if times.dtype.kind == "M" else times
    extreme = rows.groupby([rows["site"], period])["value"].transform("min" if minima else "max")
    return rows[(rows["value"] == extreme) & (rows["code"] != "")]
