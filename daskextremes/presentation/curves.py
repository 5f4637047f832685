"""Depth-duration-frequency curves as text."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from daskextremes.arrays import evenly
from daskextremes.errors import counted, listed
from daskextremes.estimation.shrinkage import typical
from daskextremes.estimation.shrinkage.scales import LEAST_VALUES
from daskextremes.model import shrinking
from daskextremes.observations.durations import CORRECTED, duration_label, impossible_depths
from daskextremes.presentation import summary as of_fits
from daskextremes.presentation import warnings
from daskextremes.results.curves.levels import return_levels
from daskextremes.results.curves.record import CurveRecord
from daskextremes.results.margins import shrunk_remarks
from daskextremes.results.margins.protocol import Concern

_PERIODS = 2, 10, 100
_SAMPLE = 500  # sites, for the table's medians


def description(curves: CurveRecord) -> dict[str, str]:
    record, value = curves.anchor, curves.maxima["value"]
    own = of_fits.description(record)
    years = int(value.notnull().any(["duration", "site"]).sum())
    anchor, units = (
        duration_label(curves.anchor_duration),
        f", in {record.units}" * bool(record.units),
    )
    sites = counted(record.sites["site"], "site")
    lines = {
        "Data": f"{years:,} years of annual maxima at {sites}{units}",
        "Durations": listed(map(duration_label, curves.durations), 30)
        + f"; corrected for fixed hours by {value.attrs.get(CORRECTED)}"
        * (CORRECTED in value.attrs),
        "Margins": f"{record.margins.distribution.title}, with L-moments smooth in duration"
        + f"; scaling ~ {record.facts.options.scaling}" * bool(record.facts.options.scaling),
        "Shrinkage": own["Shrinkage"],
        "Borrowed": own.get("Borrowed", "") and f"{own['Borrowed']}, at {anchor}",
        "Dependence": f"{own['Dependence']}, at {anchor}",
    }
    return {label: text for label, text in lines.items() if text}


def table(curves: CurveRecord) -> pd.DataFrame:
    """By duration: the sites that have it, the median site's depths, and the network's terms."""
    names = curves.anchor.sites["site"].values
    levels = return_levels(curves, _PERIODS, names[evenly(range(len(names)), _SAMPLE)], None, None)
    found = levels["level"].median("site").to_pandas().rename(columns="{}-year".format)
    found.insert(0, "sites", _observed(curves).sum(axis=1))
    labels, fits = shrinking.reported_labels(curves.anchor.model), []
    for hours in curves.tied.basis.hours:
        fits.append(typical.of_annual_rates(curves.tied.at(hours)))
    found["shape"] = [fit.coefficient[-1] for fit in fits]
    for k, label in enumerate(labels[:-1]):
        found[label] = [f"{f.coefficient[k]:.3g} ± {np.sqrt(f.covariance[k, k]):.2g}" for f in fits]
    return found.set_axis(list(map(duration_label, curves.durations))).rename_axis(columns=None)


def _observed(curves: CurveRecord) -> np.ndarray:
    """(durations, fitted sites): where there are years enough to count."""
    value = curves.maxima["value"].values[:, :, curves.tied.coefficients.sites]
    return np.isfinite(value).sum(axis=1) >= LEAST_VALUES


def warnings_of(curves: CurveRecord) -> list[str]:
    own = []
    if fault := impossible_depths(curves.maxima):
        remedy = "Check them against the source, and correct or remove them."
        own.append(Concern(fault, "They are kept; a few do not matter, but many would.", remedy))
    if values := _wild_values(curves, alarming=True):
        own.append(shrunk_remarks.wild_concern(values))
    basis, anchor = curves.tied.basis, curves.anchor
    anchor = replace(anchor, shrinkage=curves.tied.at(basis.hours[basis.anchor], wild=False))
    texts = [*map(str, own), *warnings.warnings_of(anchor)]
    # Showers may have a trend that long rain has not, and their gauge may be another one.
    shortest, label = curves.margins_at(curves.durations[0]), duration_label(curves.durations[0])
    for check in (warnings.of_jumps, warnings.of_ignored_trend):
        texts += [f"At {label}: {found}" for found in check(shortest) if not any(check(anchor))]
    return texts


def notes_of(curves: CurveRecord) -> Iterator[str]:
    yield from curves.notes
    record, names = curves.anchor, curves.anchor.sites["site"].values
    if len(partial := names[~_observed(curves).all(axis=0)]):
        yield (
            f"Some durations are lacking at {counted(partial, 'site')}: {listed(partial)}. There "
            "they follow the site's other durations and its neighbours, with wider intervals."
        )
    if values := _wild_values(curves, alarming=False):
        yield shrunk_remarks.wild_note(values)
    yield from shrunk_remarks.site_notes(record, curves.tied.coefficients)


def _wild_values(curves: CurveRecord, alarming: bool) -> str:
    """A storm is named once, at the duration where it stands out most."""
    wild, record = curves.tied.coefficients.series.wild, curves.anchor
    rows = pd.DataFrame(vars(wild) | {"duration": curves.tied.wild_duration})
    rows = rows.sort_values("chance", kind="stable").drop_duplicates(["site", "time"])
    rare = shrunk_remarks.is_alarming(
        rows["chance"], record.sites.sizes["site"] * len(curves.durations)
    )
    return listed(
        f"{row.value:.6g} over {duration_label(curves.durations[row.duration])} at site "
        f"{record.sites['site'].values[row.site]} in {record.sample['year'].values[row.time]}"
        for row in rows[rare == alarming].itertuples()
    )


def summary(curves: CurveRecord) -> of_fits.Summary:
    text = table(curves).to_string(float_format="{:.3g}".format)
    text += "\n(depths at the median site" + "; ± is a standard error" * ("±" in text) + ")"
    return of_fits.laid_out(description(curves), text, warnings_of(curves), list(notes_of(curves)))
