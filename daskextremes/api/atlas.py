"""What `Fit.report` and `Curves.report` share."""

import os
from concurrent.futures import ThreadPoolExecutor

from daskextremes.diagnostics.checks import Diagnostics
from daskextremes.errors import InputError
from daskextremes.graph.threads import one_blas_thread
from daskextremes.io.writers.outputs import atomic_output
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
    if not isinstance(title, str | None):
        raise InputError(f"title must be text, not {title!r}.")
    # The simulation is the slowest part, and can run beside the imports and the drawing.
    with one_blas_thread():
        background = ThreadPoolExecutor(1)
        joint = background.submit(diagnostics.joint)
        background.shutdown(wait=False)

        from daskextremes.presentation import report
        from daskextremes.presentation.report.margins_part import margins_part

        subject = report.Subject(records[0], diagnostics, joint.result, records[1])
        return report.page(subject, margins_part(subject, periods, at), title)


def write_page(page: str, path: str | os.PathLike[str], overwrite: bool) -> None:
    with atomic_output(path, overwrite) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")
