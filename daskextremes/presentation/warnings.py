"""What a reader must know before trusting a fit: its warnings, and its milder notes."""

from collections.abc import Iterator

import numpy as np

from daskextremes.errors import listed
from daskextremes.estimation.estimates import FAILED, FLAT, PARTIAL
from daskextremes.model.columns import SHARED
from daskextremes.model.options import PARTS
from daskextremes.presentation import shrinkage
from daskextremes.results.record import Record

SIGNIFICANCE = 0.01
_REMEDIES = {"location": "location='site'", "scale": "scale='site'", "shape": "shape='block'"}


def warnings_of(record: Record) -> list[str]:
    checks = (
        shrinkage.wild_value_warnings,
        _data,
        _blocks,
        _optimum,
        _weights,
        _penalties,
        _intervals,
        _coverage,
    )
    return [warning for check in checks for warning in check(record)]


def notes_of(record: Record) -> list[str]:
    facts = record.facts
    found = [*facts.notes, *shrinkage.wild_value_notes(record)]
    if facts.dropped_columns:
        found.append(f"Dropped, as other terms span them: {listed(facts.dropped_columns, 10)}.")
    if facts.method != facts.planned_method:
        found.append("The method is pooled, since gmm needs a regular fit in every block.")
    if facts.stepped_back:
        found.append(
            "The blocks' average puts a value outside the GEV's support in block "
            f"{listed(facts.stepped_back)}, whose scores were taken nearer its own estimate."
        )
    if facts.options.standardize and any(c.part < 2 for c in record.model.columns_of[SHARED]):
        found.append("Location and scale coefficients describe the standardised values.")
    errors = np.sqrt(record.shared.covariance.diagonal())
    biased = np.array(record.model.names)[np.abs(record.shared.bias) > errors]
    if len(biased):
        found.append(
            f"There is a bias of over one standard error in {listed(biased)}; "
            "intervals correct for it, and so lie to one side of the estimate."
        )
    if record.model.per_year > 1:
        found.append(
            "Return levels treat a year's periods as independent; they err on the high side where "
            "one event spans several."
        )
    return found + list(_disagreement(record))


def _data(record: Record) -> Iterator[str]:
    sites, reasons = record.doubtful.set_aside_site, record.doubtful.set_aside_reason
    for reason in dict.fromkeys(reasons.tolist()):
        names = sites[reasons == reason]
        yield f"Set aside {_count(names, 'site')} with {reason}: {listed(names)}."
    for pairs, text in [
        (record.doubtful.coincident_pairs, "Left out {} of coincident sites: {}."),
        (
            record.doubtful.close_pairs,
            "Kept {} of almost coincident sites, which can distort alpha: {}.",
        ),
    ]:
        if len(pairs):
            yield text.format(_count(pairs, "pair"), listed(f"{a} and {b}" for a, b in pairs))
    tied = np.median((record.by_site.tied_count - 1) / record.by_site.exceedance_count)
    if tied > 0.1 and record.facts.threshold_rule == "quantile":
        yield (
            "The values are coarsely rounded, so that many tie with the threshold; that biases the "
            "shape low. threshold_rule='exceedance' avoids it."
        )
    open_ended = record.by_site.nulls.any(axis=(1, 2))
    if open_ended.any():
        names = listed(record.sites["site"].values[open_ended])
        yield f"Site {names} cannot determine every `site` term; results that need one are NaN."


def _blocks(record: Record) -> Iterator[str]:
    names, status, used = record.by_block.name, record.by_block.status, record.by_block.used
    lost = "; their sites have no margins" if record.model.has_locals else ""
    failed, unused = status == FAILED, ~used & (status != FAILED)
    if failed.any():
        yield (
            f"Left out {_count(names[failed], 'block')} that did not converge{lost}: "
            f"{listed(names[failed])}."
        )
    partial = used & (status == PARTIAL)
    if partial.any():
        yield (
            f"Block {listed(names[partial])} did not converge alone, and has no estimates of its "
            "own; its likelihood enters the pooled fit, which did converge."
        )
    if unused.any():
        why = (
            "whose own data leave a parameter undetermined or on its bound (pooled can use them)"
            if record.facts.method == "gmm"
            else "whose local parameters did not converge at the pooled estimate"
        )
        yield f"Left out {_count(names[unused], 'block')} {why}{lost}: {listed(names[unused])}."


def _optimum(record: Record) -> Iterator[str]:
    facts, theta = record.facts, record.shared.coefficient
    if facts.flat:
        dependence = record.model.dependence
        ends = dict(zip(dependence.names, dependence.natural(theta), strict=False))
        causes = [
            f"{each.name} runs to its bound of {ends[each.name]:.0f}"
            for each in dependence.run_off(theta)
        ]
        cause = " and ".join(causes) or "the likelihood is level along some shared parameter"
        yield f"The fit has {FLAT}: {cause}, so the intervals of alpha and phi may mean little."
    if facts.log_likelihood == -np.inf:
        yield (
            "The merged estimate puts an observation outside the GEV's support, so there is no "
            "log likelihood; method='pooled' cannot do that."
        )
    shapes = {
        c.name: k
        for k, c in enumerate(record.model.columns_of[SHARED], record.model.dependence.count)
        if c.part == 2
    }
    if "Intercept" in shapes and not -0.5 < theta[shapes["Intercept"]] < 1:
        yield (
            f"The shape is {theta[shapes['Intercept']]:.2f}: below -0.5 standard errors fail, and "
            "above 1 the mean is infinite; check the data for fill values, and the formulas."
        )


def _weights(record: Record) -> Iterator[str]:
    """gmm's weights are matrices, so its average of the blocks can leave their range."""
    if record.facts.method != "gmm":
        return
    used = record.by_block.used
    merged = record.model.uncentring() @ record.shared.coefficient
    own, errors = record.by_block.estimate[used], record.by_block.std_error[used]
    excess = np.maximum(merged - own.max(axis=0), own.min(axis=0) - merged)
    outside = np.array(record.model.names)[excess > np.median(errors, axis=0)]
    if len(outside):
        yield (
            f"The merged estimate of {listed(outside)} lies well outside every block's own. One "
            "value near the GEV's end point can so distort gmm's weights; use method='pooled'."
        )


def _penalties(record: Record) -> Iterator[str]:
    searched = np.array(record.facts.searched).reshape(-1, 3)
    if len(searched) and not np.isfinite(searched[:, 2]).any():
        yield "No penalty had a finite GCV statistic, so the smallest was used."
        return
    for part, chosen in enumerate(record.facts.penalty if len(searched) else ()):
        low, high = searched[:, part].min(), searched[:, part].max()
        if low < high and chosen in (low, high):
            advice = "so its surface is not shrunk" if chosen == 0 else "so widen penalty_grid"
            yield (
                f"The best {PARTS[part]} penalty, {chosen:g}, lies on the edge of those searched "
                f"({low:g} to {high:g}), {advice}."
            )


def _intervals(record: Record) -> Iterator[str]:
    facts = record.facts
    jackknife = facts.errors == "jackknife"
    if facts.lost_refits:
        then = "the intervals use the others" if jackknife else "the errors are the sandwich's"
        yield f"{facts.lost_refits} of the jackknife's refits did not converge, so {then}."
    if facts.options.standardize and not jackknife and len(record.layout.parts[2]) < 2:
        yield (
            "These intervals treat each site's standardisation as known, and are too narrow; "
            "errors='jackknife' allows for it."
        )
    exceedances = np.median(record.by_site.exceedance_count)
    biased = f"With about {exceedances:.0f} exceedances at each site, the shape is biased low"
    if not jackknife and len(record.layout.parts[2]) and exceedances < 200:
        yield f"{biased}, which these intervals ignore; errors='jackknife' allows for it."
    if (facts.shape_gap or 0) > 3:
        yield (
            "The shape differs from that of a fit that ignores dependence, by "
            f"{facts.shape_gap:.1f} standard errors: the dependence model suits these "
            "data imperfectly, so the intervals of margins and levels reach to that fit."
        )
    if facts.years < 30:
        yield f"The record has {facts.years} years; intervals are untested below 30."


def _coverage(record: Record) -> Iterator[str]:
    """The data on which simulations found intervals too narrow or too wide."""
    model, exceedances = record.model, np.median(record.by_site.exceedance_count)
    own_margins, jackknife = len(record.layout.parts[2]) > 0, record.facts.errors == "jackknife"
    shapes = record.shared.coefficient[model.dependence.count :][record.layout.parts[0] == 2]
    if model.smooths and not own_margins and exceedances >= 100:
        yield (
            "On so long a record, any roughness of the margins that smooth() misses can bias alpha "
            "low by more than its interval allows; check that more knots leave it unchanged."
        )
    if not model.has_locals and exceedances < 50 and len(shapes):
        yield (
            "With shared margins on so short a record, the shape's interval can be too narrow, "
            "and mostly errs by lying too low."
        )
    if own_margins and jackknife and exceedances < 18 and len(shapes) == 1 and shapes[0] < 0.05:
        yield (
            f"With about {exceedances:.0f} exceedances at each site and a light tail, the shape's "
            "interval is wider than it need be, and its estimate is low by about 0.1."
        )


def _disagreement(record: Record) -> Iterator[str]:
    names, chances = record.model.names, record.shared.agreement[:, 2]
    differing = [
        name for name, p in zip(names, chances, strict=True) if p < SIGNIFICANCE / len(names)
    ]
    for group in dict.fromkeys(name.partition(".")[0] if "." in name else "" for name in differing):
        members = [
            name for name in differing if (name.partition(".")[0] if "." in name else "") == group
        ]
        remedy = (
            f"consider {_REMEDIES[group]}"
            if group
            else "one dependence may not suit the whole domain"
        )
        yield f"The blocks disagree on {listed(members)}; {remedy}."


def _count(items: np.ndarray, noun: str) -> str:
    return f"{len(items):,} {noun}{'s' * (len(items) != 1)}"
