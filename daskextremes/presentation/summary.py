"""A fit as text."""

import html
import textwrap

import numpy as np

from daskextremes.presentation import notes, warnings
from daskextremes.results import parameters
from daskextremes.results.record import Record


class Summary(str):
    """Text that shows as itself at a prompt and in a notebook."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self)}</pre>"


def member_count(record: Record) -> int:
    """Of an ensemble, whose members lie one after another within each year; otherwise 1."""
    return len(np.unique(record.sample["member"].values)) if "member" in record.sample else 1


def extremes_of(record: Record) -> str:
    """Such as "annual maxima"."""
    period = {1: "annual", 4: "seasonal", 12: "monthly"}[record.model.per_year]
    runs = f" of {members} members" if (members := member_count(record)) > 1 else ""
    return f"{period} {'maxima' if record.model.sign > 0 else 'minima'}{runs}"


def description(record: Record) -> dict[str, str]:
    """What was fitted, and to what, as labelled lines."""
    facts = record.facts
    sizes = np.bincount(record.by_site.block)
    missing = 1 - record.by_site.observed_count.mean() / facts.times
    size = f"{sizes.min()}" + (f" to {sizes.max()}" if sizes.max() > sizes.min() else "")
    converged = parameters.block_table(record)["converged"].sum()
    sites = f"{sizes.sum():,} site{'s' * int(sizes.sum() != 1)}"
    lines = {
        "Data": f"{facts.times:,} {extremes_of(record)} at {sites}"
        + (f", in {record.units}" if record.units else "")
        + (f", {missing:.0%} missing" if missing > 0 else ""),
        **record.margins.description(),
        "Dependence": _dependence(record),
        "Threshold": _threshold(record),
        "Blocks": f"{len(sizes):,} of {size} sites, {converged:,} converged",
        "Method": f"{facts.method}, with {facts.errors} errors"
        + ", for the dependence only" * (not record.margins.follow_dependence),
    }
    if facts.log_likelihood is not None:
        lines["Likelihood"] = f"{facts.log_likelihood:,.2f} (log, over pairs)"
    if np.isnan(record.shared.coefficient).any():  # these describe the fit of the dependence
        for label in ("Blocks", "Method", "Likelihood"):
            lines.pop(label, None)
        if not record.margins.censored:
            del lines["Threshold"]
    if record.model.smooths:
        chosen = f", the best of {len(facts.searched)}" if facts.searched else ""
        lines["Penalty"] = "{:g} on location, {:g} on scale".format(*facts.penalty) + chosen
    if test := facts.overidentification:
        text = "{statistic:.1f} on {freedom} degrees of freedom, p = {p_value:.2g}"
        lines["Hansen's J"] = text.format(**test)
    return lines


def _dependence(record: Record) -> str:
    if np.isnan(record.shared.coefficient).any():
        return "not estimated"
    chosen = ", chosen by its predictions" if record.facts.dependence_search else ""
    return (
        record.model.dependence_choice.label
        + chosen
        + (", phi in km" if record.model.geographic else "")
    )


def _threshold(record: Record) -> str:
    if (quantile := record.facts.quantile) is None:
        return "none"
    side, share = ("below", quantile) if record.model.sign > 0 else ("above", 1 - quantile)
    only = "" if record.margins.censored else ", for the dependence only"
    return f"values {side} each site's {100 * share:g}% quantile are censored{only}"


def summary(record: Record) -> Summary:
    table = (
        parameters.table(record).dropna(subset="estimate").to_string(float_format="{:.4g}".format)
    )
    if record.facts.dependence_search:
        search = (
            parameters.dependence_search(record)
            .rename_axis(None)
            .to_string(float_format="{:.2f}".format)
        )
        table += f"\n(95% intervals)\n\n{search}\n"
        table += "(gain in held-out log likelihood, per 1,000 pairs and times)"
    else:
        table += "\n(95% intervals)"
    return laid_out(
        description(record), table, warnings.warnings_of(record), notes.notes_of(record)
    )


def laid_out(facts: dict[str, str], table: str, warned: list[str], noted: list[str]) -> Summary:
    lines = [f"{label:<12}{text}" for label, text in facts.items()]
    remarks = [f"Warning: {text}" for text in warned] + [f"Note: {text}" for text in noted]
    wrapped = [
        textwrap.fill(text, 100, subsequent_indent="  ", break_on_hyphens=False) for text in remarks
    ]
    sections = ["\n".join(lines), table, "\n".join(wrapped)]
    return Summary("\n\n".join(filter(None, sections)))
