"""The conventions of public archives, each told by the look of its tables.

Layouts, column names and metadata are found by general rules. An entry here adds only what an
archive's documentation says and its files do not: codes, flags, scales and units.
"""

from dataclasses import replace

from daskextremes.io.agencies import ghcn, usgs_peaks
from daskextremes.io.flags import Flag
from daskextremes.io.notes import Notes
from daskextremes.io.tables.columns import simplified
from daskextremes.io.tables.conventions import UNKNOWN_ARCHIVE, Archive, outline
from daskextremes.io.tables.table import Table
from daskextremes.io.tables.units import Scale

_SEVERAL_DAYS = r"^0*([2-9]|[1-9]\d+)(\.0*)?$"


ARCHIVES = {
    "GRDC": Archive(
        columns=("yyyymmdd", "hhmm", "value|original"),
        value="Value|Original",
        corrections="Calculated",
        missing=(-999,),
        flags=(Flag("99", "their provider does not recommend for use", "Flag", r"^99(\.0*)?$"),),
    ),
    "CAMELS-US": Archive(
        signature=r"\A\d+_streamflow_qc",
        missing=(-999,),
        scales={".*": Scale("cfs")},
    ),
    "CAMELS-AUS": Archive(
        signature=r"\Astreamflow_(MLd|mmd)\w*\.csv[\s\S]*^year,month,day,", missing=(-99.99,)
    ),
    "LamaH": Archive(
        columns=("yyyy", "mm", "dd", "qobs|doy"),
        value="qobs",
        missing=(-999,),
        flags=(Flag("120", "are marked as suspect", "qc_flag", r"^120(\.0*)?$"),),
        scales={"qobs": Scale("m3/s")},
    ),
    "NRFA peaks": Archive(
        signature=r"^dataType;id;amax-", value="column_2", missing=(-9999,), peaks_from_month=10
    ),
    "NRFA": Archive(signature=r"^database;id;nrfa", value="column_2"),
    "HYDAT": Archive(
        columns=("id", "param", r"sym\d*"),
        value="Flow|Level|Value",
        aliases={"flow": "1", "discharge": "1", "level": "2"},
        scales={"1": Scale("m3/s"), "2": Scale("m")},
        legend={"A": "part of a day", "B": "ice", "D": "dry", "E": "estimated", "R": "revised"},
    ),
    "Environment Canada": Archive(
        columns=("climateid|climateidentifier", ".+flag"),
        legend={
            "A": "accumulated", "F": "accumulated and estimated", "C": "amount uncertain",
            "L": "occurrence uncertain", "M": "missing", "E": "estimated", "T": "trace",
            "S": "repeated", "B": "repeated and estimated", "^": "from incomplete data",
        },
    ),
    "ANA": Archive(
        columns=("estacaocodigo", "nivelconsistencia"),
        legend={"0": "missing", "1": "real", "2": "estimated", "3": "doubtful", "4": "accumulated"},
        scales={"Chuva": Scale("mm"), "Cota": Scale("cm"), "Vazao": Scale("m3/s")},
        precedence=("NivelConsistencia", "MediaDiaria"),
        decimal=None,
    ),
    "ECA&D": Archive(
        columns=("staid|souid", "date", "q[a-z]{2}"),
        value="[A-Z]{2}",
        missing=(-9999,),
        flags=(
            Flag("1", "are marked as suspect", "Q.?{value}", r"^1(\.0)?$"),
            Flag("9", "are marked as missing", "Q.?{value}", r"^9(\.0)?$"),
        ),
    ),
    "DWD": Archive(
        columns=("stationsid", "messdatum.*"),
        value="RS|R1|RWS_10",
        missing=(-999,),
        scales={
            "RSK?|R1|RWS_10|M[OX]_R[RS]": Scale("mm"),
            "T[MXNG]K|TT_TU|TT_10": Scale("degC"),
            "F[XM]?|FX_911": Scale("m/s"),
        },
    ),
    "BoM": Archive(
        columns=("bureauofmeteorologystationnumber",),
        value=r"(Rainfall amount|M..imum temperature|Daily global).*",
        flags=(
            Flag("multi-day", "are totals of several days", "Period over which.*", _SEVERAL_DAYS),
            # The highest temperature of several days was still that of one of them.
            Flag("spanning", "are extremes of several days", "Days of accumulation.*",
                 _SEVERAL_DAYS, dropped=False),
        ),
    ),
    "USGS peaks": Archive(columns=("peakva", "peakcd"), value="peak_va", flags=usgs_peaks.FLAGS),
    "GHCN by rows": ghcn.BY_ROWS,
    "GHCN by rows, with no header": replace(
        ghcn.BY_ROWS, columns=(), signature=r"^\w{11},\d{8},[A-Z][A-Z\d]{3},-?\d+\b.*\Z"
    ),
    "GHCN by rows, converted": Archive(columns=("qflag", "mflag"), flags=ghcn.BY_ROWS.flags),
    "GHCN by columns": ghcn.BY_COLUMNS,
    "GHCN by columns, with no flags": ghcn.WITHOUT_FLAGS,
}  # fmt: skip


def recognised(table: Table, notes: Notes) -> tuple[Table, Archive]:
    """The table's archive, and the table with that archive's headings if it has none."""
    headings, text = list(map(simplified, table.frame.columns[:200])), outline(table)
    name = next((name for name, each in ARCHIVES.items() if each.fits(headings, text)), "")
    archive = ARCHIVES.get(name, UNKNOWN_ARCHIVE)
    if name:
        notes.decide(table.name, "Layout", f"by the conventions of {name}")
    if not table.has_header and 0 < table.frame.shape[1] <= len(archive.headings):
        frame = table.frame.set_axis(archive.headings[: table.frame.shape[1]], axis="columns")
        table = replace(table, frame=frame, has_header=True)
    return table, archive
