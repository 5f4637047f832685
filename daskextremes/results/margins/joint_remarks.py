"""What a reader is told of margins that come from the pairs' likelihood, with its faults."""

from collections.abc import Iterator

import numpy as np

from daskextremes.errors import counted, listed
from daskextremes.estimation.estimates import FAILED, PARTIAL
from daskextremes.model.columns import SHARED
from daskextremes.model.options import PARTS
from daskextremes.results.margins.protocol import ONLY_JOINT_CHANCES, Concern
from daskextremes.results.state import FitState

_USABLE = "The levels can be used."
_NARROW = "The levels can be used, but they are less certain than their intervals say."


def concerns(state: FitState) -> Iterator[Concern]:
    for check in (_blocks, _margins, _merging, _penalties, _intervals, _coverage):
        yield from check(state)


def _blocks(state: FitState) -> Iterator[Concern]:
    names, status, used = state.by_block.name, state.by_block.status, state.by_block.used
    lost = state.model.has_locals
    levels = "Those sites have no levels; the others' can be used." if lost else _USABLE
    look = "Look there for copied series or codes for missing values; fit.sites names each block."
    failed, unused = status == FAILED, ~used & (status != FAILED)
    if failed.any():
        where = f"{counted(names[failed], 'block')} of sites ({listed(names[failed])})"
        yield Concern(f"The fit did not converge in {where}, so it left them out.", levels, look)
    if (partial := used & (status == PARTIAL)).any():
        yield Concern(
            f"The sites of block {listed(names[partial])} did not converge alone, but did together "
            "with the others.",
            _USABLE,
            look,
        )
    if unused.any():
        where = f"{counted(names[unused], 'block')} of sites ({listed(names[unused])})"
        if state.facts.method == "gmm":
            happened = f"Left out {where} with too little information for an estimate of their own."
            yield Concern(happened, levels, "Use method='pooled', which can keep them.")
        else:
            yield Concern(f"Left out {where} that could not be merged with the rest.", levels, look)


def _margins(state: FitState) -> Iterator[Concern]:
    by_site = state.by_site
    if (open_ended := by_site.nulls.any(axis=(1, 2))).any():
        yield Concern(
            f"The record at {listed(state.sites['site'].values[open_ended])} lacks some months or "
            "categories, so it cannot determine every `site` term.",
            "Levels that need such a term are missing; the others can be used.",
            "Let the sites share the term, as in 'site + season(1)'.",
        )
    tied = np.median((by_site.tied_count - 1) / by_site.exceedance_count)
    if tied > 0.1 and state.facts.threshold_rule == "quantile":
        yield Concern(
            "The values are coarsely rounded, so that many equal their site's threshold.",
            "The levels of long return periods are likely too mild.",
            "Use threshold_rule='exceedance', which allows for rounding.",
        )
    shared = enumerate(state.model.columns_of[SHARED], state.model.dependence.count)
    shapes = [state.shared.coefficient[k] for k, c in shared if c.label == "shape.Intercept"]
    if shapes and not -0.5 < shapes[0] < 1:
        tail = "far heavier than nature's usually is" if shapes[0] > 0 else "cut off abruptly"
        yield Concern(
            f"The fitted tail is {tail} (the shape is {shapes[0]:.2f}).",
            "Do not use the levels until you know why.",
            "Look for codes such as -9999, values capped by the instrument, and mixed units.",
        )


def _merging(state: FitState) -> Iterator[Concern]:
    """gmm's weights are matrices, so its average of the blocks can leave their range."""
    refit = (
        "Do not use the levels or the chances of joint events.",
        "Fit again with method='pooled'.",
    )
    if state.facts.log_likelihood == -np.inf:
        yield Concern("The merged fit says that one of the observed values is impossible.", *refit)
    if state.facts.method != "gmm":
        return
    used, dependence = state.by_block.used, state.model.dependence
    merged = state.model.uncentring() @ state.shared.coefficient
    # On the scale of the averaging: blocks that differ in direction rightly merge to a lower ratio.
    own = np.array([dependence.from_reported(each) for each in state.by_block.estimate[used]])
    slopes = np.linalg.pinv([dependence.reported(each)[1] for each in own])
    errors = np.sqrt(np.vecdot(slopes**2, state.by_block.std_error[used, None] ** 2))
    excess = np.maximum(merged - own.max(axis=0), own.min(axis=0) - merged)
    if len(outside := np.array(state.model.names)[excess > np.median(errors, axis=0)]):
        yield Concern(
            f"The merged estimate of {listed(outside)} lies well outside every block's own, "
            "which a single extreme value can cause, or a parameter that the data hardly show.",
            *refit,
        )


def _penalties(state: FitState) -> Iterator[Concern]:
    searched = np.array(state.facts.searched).reshape(-1, 3)
    if len(searched) and not np.isfinite(searched[:, 2]).any():
        yield Concern(
            "The data could not choose how smooth the smooth() surfaces are, so the roughest were "
            "used.",
            "The levels may follow noise from site to site.",
            "Use fewer knots, or set penalty yourself.",
        )
        return
    for part, chosen in enumerate(state.facts.penalty if len(searched) else ()):
        low, high = searched[:, part].min(), searched[:, part].max()
        if low < high and chosen in (low, high):
            yield Concern(
                f"The best smoothing of the {PARTS[part]} (penalty {chosen:g}) lies on the edge of "
                f"those tried ({low:g} to {high:g}).",
                "The levels can be used, but their map may be too "
                + ("smooth." if chosen == low else "rough."),
                "Add knots." if chosen == 0 else "Widen penalty_grid.",
            )


def _intervals(state: FitState) -> Iterator[Concern]:
    facts, own_margins = state.facts, len(state.layout.parts[2])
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
    if not jackknife and own_margins and np.median(state.by_site.exceedance_count) < 200:
        yield Concern(
            f"{_with_so_few(state)}, the tail comes out too light, and these intervals ignore it.",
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


def _coverage(state: FitState) -> Iterator[Concern]:
    """The data on which simulations found intervals too narrow or too wide."""
    model, exceedances = state.model, np.median(state.by_site.exceedance_count)
    own_margins, jackknife = len(state.layout.parts[2]) > 0, state.facts.errors == "jackknife"
    shapes = state.shared.coefficient[model.dependence.count :][state.layout.parts[0] == 2]
    if model.smooths and not own_margins and exceedances >= 100:
        yield Concern(
            "On so long a record, any difference between neighbours that smooth() misses makes "
            "them seem less linked than they are.",
            ONLY_JOINT_CHANCES,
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
            f"{_with_so_few(state)} and a light tail, the shape comes out about 0.1 too low, and "
            "its interval is wider than it need be.",
            "The levels' intervals hold, but the levels themselves may be too mild.",
            "Use the intervals, or the default model with shrinkage.",
        )


def _with_so_few(state: FitState) -> str:
    count = np.median(state.by_site.exceedance_count)
    return f"With only about {count:.0f} values beyond the threshold at each site"
