"""What a reader must know before trusting a fit. Milder remarks are in `notes`.

A warning is written for an engineer who is no statistician, and a sound default fit of ordinary
data has none. docs/troubleshooting.md gives the reasons behind each.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from daskextremes.diagnostics.jumps import jumps
from daskextremes.diagnostics.trend import ignored_trend
from daskextremes.errors import listed
from daskextremes.estimation.estimates import FAILED, PARTIAL
from daskextremes.model.columns import SHARED
from daskextremes.model.options import PARTS
from daskextremes.presentation import shrinkage
from daskextremes.results.record import Record

_USABLE = "The levels can be used."
_ONLY_JOINT_CHANCES = "The levels can be used, but chances of joint events may be wrong."
_NARROW = "The levels can be used, but they are less certain than their intervals say."


@dataclass(frozen=True)
class Concern:
    happened: str
    levels: str  # whether they can be used
    remedy: str

    def __str__(self) -> str:
        return f"{self.happened} {self.levels} {self.remedy}"


def warnings_of(record: Record) -> list[str]:
    checks = [
        _jumps,
        _wild_values,
        _ignored_trend,
        _unseen_covariates,
        _sites,
        _record_length,
        _dependence,
    ]
    if record.shrunk is None:  # the margins then come from the pairs' likelihood, with its faults
        checks += [_blocks, _margins, _merging, _penalties, _intervals, _coverage]
    return [str(concern) for check in checks for concern in check(record)]


def _jumps(record: Record) -> Iterator[Concern]:
    described = [
        f"site {jump.site} from about {jump.before:.4g} to {jump.after:.4g} in {jump.year}"
        for jump in jumps(record)
    ]
    if described:
        yield Concern(
            f"A record jumps and stays at its new level: {listed(described)}.",
            "Such a site's levels should not be used, and it may move those of the others.",
            "If its units changed, convert them; if the gauge or its river did, keep one part.",
        )


def _ignored_trend(record: Record) -> Iterator[Concern]:
    if (trend := ignored_trend(record)) is not None:
        units = f" {record.units}" if record.units else ""
        yield Concern(
            f"The values have a trend that the fit ignores: at a typical site they "
            f"{'rise' if trend.rises else 'fall'} from about {trend.start:.4g} in "
            f"{trend.first_year} to {trend.end:.4g}{units} in {trend.last_year}.",
            "The levels describe the average of those years, and should not be used for today or "
            "the future.",
            "Fit the trend, with scaling='year' for rain and flows or location='site + year' for "
            "temperatures, and choose the year with at=.",
        )


def _unseen_covariates(record: Record) -> Iterator[Concern]:
    for name in record.model.variables:
        if name in record.sample and record.sample[name].ndim == 2:
            lacking = np.isnan(np.atleast_2d(record.sites[name].values)).any(axis=0)
            if len(names := record.sites["site"].values[lacking]):
                yield Concern(
                    f"In some month of the year, {name} is never known at {listed(names)}.",
                    "There are no annual levels there; the other sites' levels can be used.",
                    f"Give {name} a value with at=, or ask for one month with at={{'month': ...}}.",
                )


def _wild_values(record: Record) -> Iterator[Concern]:
    if values := shrinkage.wild_values(record, alarming=True):
        yield Concern(
            f"Far beyond the rest of its site's record: {values}.",
            "Such a value is kept, and moves only that site's levels; the others' can be used.",
            "Check it against the source, and correct it if it is a slip.",
        )


def _sites(record: Record) -> Iterator[Concern]:
    doubtful = record.doubtful
    for reason in dict.fromkeys(doubtful.set_aside_reason.tolist()):
        names = doubtful.set_aside_site[doubtful.set_aside_reason == reason]
        yield Concern(
            f"Set aside {_count(names, 'site')} with {_plainly(reason)}: {listed(names)}.",
            "The other sites' levels can be used.",
            "If you expected a record there, check the files; fit.set_aside has the whole list.",
        )
    if len(pairs := doubtful.coincident_pairs):
        yield Concern(
            f"The coordinates are the same at {_count(pairs, 'pair')} of sites: {_paired(pairs)}.",
            "Each site has its levels, and they can be used.",
            "If one record was entered twice, remove a copy; if not, correct the coordinates.",
        )
    if len(pairs := doubtful.close_pairs):
        yield Concern(
            f"Some sites lie almost on top of each other: {_paired(pairs)}.",
            _ONLY_JOINT_CHANCES,
            "If two are at one place, give them the same coordinates or remove one.",
        )


def _record_length(record: Record) -> Iterator[Concern]:
    shortest = 30 if record.shrunk is None else 10
    if record.facts.years < shortest:
        yield Concern(
            f"The data span only {record.facts.years} years, and this model's intervals have not "
            f"been tested on fewer than {shortest}.",
            "Take the levels as rough, above all for long return periods.",
            "Add years, or nearby sites with longer records."
            if record.shrunk
            else "Add years, or use the default model, whose sites borrow from their neighbours.",
        )


def _blocks(record: Record) -> Iterator[Concern]:
    names, status, used = record.by_block.name, record.by_block.status, record.by_block.used
    lost = record.model.has_locals
    levels = "Those sites have no levels; the others' can be used." if lost else _USABLE
    look = "Look there for copied series or codes for missing values; fit.sites names each block."
    failed, unused = status == FAILED, ~used & (status != FAILED)
    if failed.any():
        where = f"{_count(names[failed], 'block')} of sites ({listed(names[failed])})"
        yield Concern(f"The fit did not converge in {where}, so it left them out.", levels, look)
    if (partial := used & (status == PARTIAL)).any():
        yield Concern(
            f"The sites of block {listed(names[partial])} did not converge alone, but did together "
            "with the others.",
            _USABLE,
            look,
        )
    if unused.any():
        where = f"{_count(names[unused], 'block')} of sites ({listed(names[unused])})"
        if record.facts.method == "gmm":
            happened = f"Left out {where} with too little information for an estimate of their own."
            yield Concern(happened, levels, "Use method='pooled', which can keep them.")
        else:
            yield Concern(f"Left out {where} that could not be merged with the rest.", levels, look)


def _dependence(record: Record) -> Iterator[Concern]:
    if np.isnan(record.shared.coefficient).any() and len(record.by_site.block) > 1:
        yield Concern(
            "The link between sites could not be estimated; too few records may overlap.",
            "The levels can be used, but there are no joint chances or event sets.",
            "If you need those, add sites or years.",
        )
    if not record.facts.flat:
        return
    dependence, theta = record.model.dependence, record.shared.coefficient
    ends = dict(zip(dependence.names, dependence.natural(theta), strict=False))
    causes = [
        f"{each.name} ran to its limit of {ends[each.name]:.0f}"
        for each in dependence.run_off(theta)
    ]
    yield Concern(
        "The data do not show how the link between sites fades with distance"
        + (f" ({' and '.join(causes)})" if causes else "")
        + ", so alpha and phi mean little.",
        _ONLY_JOINT_CHANCES,
        "If you need those, check the coordinates and add sites, both near and far.",
    )


def _margins(record: Record) -> Iterator[Concern]:
    by_site = record.by_site
    if (open_ended := by_site.nulls.any(axis=(1, 2))).any():
        yield Concern(
            f"The record at {listed(record.sites['site'].values[open_ended])} lacks some months or "
            "categories, so it cannot determine every `site` term.",
            "Levels that need such a term are missing; the others can be used.",
            "Let the sites share the term, as in 'site + season(1)'.",
        )
    tied = np.median((by_site.tied_count - 1) / by_site.exceedance_count)
    if tied > 0.1 and record.facts.threshold_rule == "quantile":
        yield Concern(
            "The values are coarsely rounded, so that many equal their site's threshold.",
            "The levels of long return periods are likely too mild.",
            "Use threshold_rule='exceedance', which allows for rounding.",
        )
    shared = enumerate(record.model.columns_of[SHARED], record.model.dependence.count)
    shapes = [record.shared.coefficient[k] for k, c in shared if c.label == "shape.Intercept"]
    if shapes and not -0.5 < shapes[0] < 1:
        tail = "far heavier than nature's usually is" if shapes[0] > 0 else "cut off abruptly"
        yield Concern(
            f"The fitted tail is {tail} (the shape is {shapes[0]:.2f}).",
            "Do not use the levels until you know why.",
            "Look for codes such as -9999, values capped by the instrument, and mixed units.",
        )


def _merging(record: Record) -> Iterator[Concern]:
    """gmm's weights are matrices, so its average of the blocks can leave their range."""
    refit = "Do not use the levels.", "Fit again with method='pooled'."
    if record.facts.log_likelihood == -np.inf:
        yield Concern("The merged fit says that one of the observed values is impossible.", *refit)
    if record.facts.method != "gmm":
        return
    used = record.by_block.used
    merged = record.model.uncentring() @ record.shared.coefficient
    own, errors = record.by_block.estimate[used], record.by_block.std_error[used]
    excess = np.maximum(merged - own.max(axis=0), own.min(axis=0) - merged)
    if len(outside := np.array(record.model.names)[excess > np.median(errors, axis=0)]):
        yield Concern(
            f"The merged estimate of {listed(outside)} lies well outside every block's own, "
            "which a single extreme value can cause.",
            *refit,
        )


def _penalties(record: Record) -> Iterator[Concern]:
    searched = np.array(record.facts.searched).reshape(-1, 3)
    if len(searched) and not np.isfinite(searched[:, 2]).any():
        yield Concern(
            "The data could not choose how smooth the smooth() surfaces are, so the roughest were "
            "used.",
            "The levels may follow noise from site to site.",
            "Use fewer knots, or set penalty yourself.",
        )
        return
    for part, chosen in enumerate(record.facts.penalty if len(searched) else ()):
        low, high = searched[:, part].min(), searched[:, part].max()
        if low < high and chosen in (low, high):
            yield Concern(
                f"The best smoothing of the {PARTS[part]} (penalty {chosen:g}) lies on the edge of "
                f"those tried ({low:g} to {high:g}).",
                "The levels can be used, but their map may be too "
                + ("smooth." if chosen == low else "rough."),
                "Add knots." if chosen == 0 else "Widen penalty_grid.",
            )


def _intervals(record: Record) -> Iterator[Concern]:
    facts, own_margins = record.facts, len(record.layout.parts[2])
    jackknife, use_it = facts.errors == "jackknife", "Fit again with errors='jackknife'."
    if facts.lost_refits:
        yield Concern(
            f"The intervals come from refits with some years left out, and {facts.lost_refits} of "
            "those did not converge" + ("." if jackknife else ", so a simpler formula was used."),
            _NARROW,
            "Look for a wrong value or an odd year that the fit hangs on.",
        )
    if facts.options.standardize and not jackknife and own_margins < 2:
        happened = "These intervals ignore the error in each site's standardisation."
        yield Concern(happened, _NARROW, use_it)
    if not jackknife and own_margins and np.median(record.by_site.exceedance_count) < 200:
        yield Concern(
            f"{_with_so_few(record)}, the tail comes out too light, and these intervals ignore it.",
            "The levels of long return periods are likely too mild.",
            use_it,
        )
    if (facts.shape_gap or 0) > 3:
        yield Concern(
            "The sites' extremes coincide in a way that the dependence model does not quite "
            f"match, and that has moved the fitted tail ({facts.shape_gap:.1f} standard errors).",
            "The levels can be used with their intervals, which have been widened for it.",
            "The default model, with shrinkage, keeps the levels free of this.",
        )


def _coverage(record: Record) -> Iterator[Concern]:
    """The data on which simulations found intervals too narrow or too wide."""
    model, exceedances = record.model, np.median(record.by_site.exceedance_count)
    own_margins, jackknife = len(record.layout.parts[2]) > 0, record.facts.errors == "jackknife"
    shapes = record.shared.coefficient[model.dependence.count :][record.layout.parts[0] == 2]
    if model.smooths and not own_margins and exceedances >= 100:
        yield Concern(
            "On so long a record, any difference between neighbours that smooth() misses makes "
            "them seem less linked than they are.",
            _ONLY_JOINT_CHANCES,
            "Check that more knots leave alpha unchanged.",
        )
    if not model.has_locals and exceedances < 50 and len(shapes):
        yield Concern(
            "All sites share one formula and the record is short, so a few events decide the "
            "shape, and its interval can be too narrow.",
            _USABLE,
            "Rely on their intervals rather than on the shape's.",
        )
    if own_margins and jackknife and exceedances < 18 and len(shapes) == 1 and shapes[0] < 0.05:
        yield Concern(
            f"{_with_so_few(record)} and a light tail, the shape comes out about 0.1 too low, and "
            "its interval is wider than it need be.",
            "The levels' intervals hold, but the levels themselves may be too mild.",
            "Use the intervals, or the default model with shrinkage.",
        )


def _with_so_few(record: Record) -> str:
    count = np.median(record.by_site.exceedance_count)
    return f"With only about {count:.0f} values beyond the threshold at each site"


def _plainly(reason: str) -> str:
    """A saved fit gives its reasons in the words for maxima."""
    return reason.replace("exceedances", "values beyond the threshold")


def _paired(pairs: np.ndarray) -> str:
    return listed(f"{first} and {second}" for first, second in pairs)


def _count(items: np.ndarray, noun: str) -> str:
    return f"{len(items):,} {noun}{'s' * (len(items) != 1)}"
