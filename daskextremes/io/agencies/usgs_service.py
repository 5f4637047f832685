"""Daily values from the USGS Water Data service, cached gauge by gauge."""

import logging
import re
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import httpx
import pandas as pd
import xarray as xr

from daskextremes.errors import InputError
from daskextremes.io import downloads
from daskextremes.io.agencies.usgs_files import DAILY_MEAN, DISCHARGE, from_ogc_rows
from daskextremes.io.locations import reading
from daskextremes.io.options import ReadOptions
from daskextremes.io.writers.outputs import atomic_output

logger = logging.getLogger("daskextremes")

# On import, dataretrieval warns that GeoPandas is absent. Nothing here needs it.
logging.getLogger("dataretrieval.ogc.shaping").addFilter(
    lambda record: "Geopandas not installed" not in str(record.msg)
)

from dataretrieval import exceptions, waterdata  # noqa: E402
from dataretrieval.interruptions import FanOutInterrupted, QuotaExhausted  # noqa: E402

_ATTEMPTS = 3
_PAUSE_SECONDS = 1.0
_LONGEST_WAIT_SECONDS = 60
_PROPERTIES = [
    "time_series_id",
    "monitoring_location_id",
    "parameter_code",
    "statistic_id",
    "time",
    "value",
    "unit_of_measure",
]


@dataclass(frozen=True)
class Span:
    """The first and last day to ask for, as ISO dates."""

    start: str
    end: str

    @classmethod
    def of(cls, start: object, end: object) -> "Span":
        try:
            first = pd.Period(str(start)).start_time
            last = pd.Period(str(end)).end_time
            if first <= last:
                # An end in the future would let a cached record pass for complete later on.
                return cls(f"{first:%Y-%m-%d}", f"{min(last, pd.Timestamp.now()):%Y-%m-%d}")
        except ValueError:
            pass
        raise InputError(f"start and end must be years or dates in order, not {start} and {end}.")

    def file_name(self, gauge: str) -> str:
        return f"usgs/{gauge}_{self.start}_{self.end}.csv.gz"


def gauge_numbers(gauges: Iterable[object] | str) -> list[str]:
    """Eight digits or more each, with any zeros restored that a spreadsheet took."""
    numbers = []
    for gauge in gauges.split(",") if isinstance(gauges, str) else gauges:
        number_match = re.fullmatch(r"(?:USGS-)?([0-9]{7,15})", str(gauge).strip())
        if not number_match:
            raise InputError(f"'{gauge}' is not a USGS gauge number, such as 01013500.")
        numbers.append(number_match[1].zfill(8))
    if not numbers:
        raise InputError("The list of USGS gauges is empty.")
    return list(dict.fromkeys(numbers))


def daily_flows(gauges: list[str], span: Span) -> Iterator[tuple[str, xr.Dataset]]:
    """The daily mean discharge of each gauge that has any. A second call resumes the first."""
    for number, gauge in enumerate(gauges, 1):
        name = span.file_name(gauge)
        if not (path := downloads.find(name)):
            logger.info("Downloading USGS gauge %s (%d of %d)", gauge, number, len(gauges))
            rows = _download(gauge, span, f"{number - 1} of {len(gauges)} gauges are cached")
            path = downloads.cache_folder() / name
            with reading(path.parent):
                path.parent.mkdir(parents=True, exist_ok=True)
            with atomic_output(path, overwrite=True) as draft:
                rows.to_csv(draft, index=False)
        with reading(f"{path} (delete it to download it again)", "cached USGS values"):
            rows = pd.read_csv(path, dtype=str)
            if rows.empty:
                continue
            points = rows[["lon", "lat"]].astype(float)
            rows["geometry"] = pd.Series(points.to_numpy().tolist()).where(points["lon"].notna())
            flows = from_ogc_rows(rows, f"USGS gauge {gauge}", options := ReadOptions())
        options.notes.tell()
        yield gauge, flows


def _request(gauge: str, span: Span, attempt: int = 1) -> pd.DataFrame:
    """dataretrieval follows the pages and retries the first, but gives up on a later one."""
    try:
        return waterdata.get_daily(
            monitoring_location_id=f"USGS-{gauge}",
            parameter_code=DISCHARGE,
            statistic_id=DAILY_MEAN,
            time=f"{span.start}/{span.end}",
            properties=_PROPERTIES,
            skip_geometry=False,
            convert_type=False,
        )[0]
    except FanOutInterrupted as error:
        on_later_page = type(error.__cause__) is exceptions.DataRetrievalError
        wait = error.retry_after or attempt * _PAUSE_SECONDS
        if not on_later_page or attempt == _ATTEMPTS or wait > _LONGEST_WAIT_SECONDS:
            raise
    time.sleep(wait)
    return _request(gauge, span, attempt + 1)


def _download(gauge: str, span: Span, progress: str) -> pd.DataFrame:
    try:
        rows = _request(gauge, span)
    except (exceptions.DataRetrievalError, httpx.HTTPError) as error:
        if isinstance(error, QuotaExhausted | exceptions.RateLimited):
            advice = "the hourly limit is reached, which a key in API_USGS_PAT raises"
        else:
            cause: Exception = error
            while isinstance(cause.__cause__, Exception) and not hasattr(cause, "status_code"):
                cause = cause.__cause__
            status = getattr(cause, "status_code", None)
            advice = f"it answered HTTP {status}" if status else "it gave no complete answer"
            if status in (401, 403):
                advice += ", so check the key in API_USGS_PAT, or set one"
        raise InputError(
            f"Cannot get gauge {gauge} from the USGS service: {advice}. {progress}; run again to "
            f"resume, or put {span.file_name(gauge)} from another machine's cache in "
            f"{downloads.where_to_put()}."
        ) from error
    # A list of coordinates, or a Shapely point where GeoPandas is installed.
    points = [
        (p.x, p.y) if hasattr(p, "x") else p for p in rows.get("geometry", [None] * len(rows))
    ]
    placed = [point[:2] if isinstance(point, list | tuple) else (None, None) for point in points]
    table = pd.DataFrame(rows).reindex(columns=_PROPERTIES).reset_index(drop=True)
    return table.join(pd.DataFrame(placed, columns=["lon", "lat"]))
