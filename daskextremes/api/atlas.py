"""What `Fit.report` and `Curves.report` share."""

import os
from concurrent.futures import ThreadPoolExecutor

import pandas as pd

from daskextremes.diagnostics.checks import Diagnostics
from daskextremes.graph.runner import one_blas_thread
from daskextremes.io.writers.outputs import atomic_output
from daskextremes.results import parameters
from daskextremes.results.arguments import At, Numbers
from daskextremes.results.curves.record import CurveRecord
from daskextremes.results.record import Record


def atlas_page(
    diagnostics: Diagnostics,
    records: tuple[Record, CurveRecord | None],
    periods: Numbers,
    at: At,
    title: str | None,
) -> str:
    # The simulation is the slowest part, and can run beside the imports and the drawing.
    with one_blas_thread():
        background = ThreadPoolExecutor(1)
        checks = background.submit(dependence_checks, diagnostics)
        background.shutdown(wait=False)

        from daskextremes.presentation import report

        subject = report.Subject(records[0], diagnostics, checks.result, records[1])
        return report.page(subject, periods, at, title)


def dependence_checks(diagnostics: Diagnostics) -> list[pd.DataFrame]:
    """The joint events and the extremal coefficient; neither, if no dependence can be checked."""
    unknown = parameters.table(diagnostics._record)["estimate"].isna().any()
    if unknown or not diagnostics.sites:
        return []
    return [diagnostics.joint(), diagnostics.extremal_coefficient()]


def write_page(page: str, path: str | os.PathLike[str], overwrite: bool) -> None:
    with atomic_output(path, overwrite) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")
