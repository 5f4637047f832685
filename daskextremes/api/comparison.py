"""Choosing among fits by the composite likelihood information criterion."""

import logging
import math
from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from daskextremes.api.fit import Fit
from daskextremes.errors import InputError
from daskextremes.fitting.criterion import Criterion

logger = logging.getLogger("daskextremes")

_UNLIKE = (
    "This criterion cannot choose between a two-step fit and a joint one. The joint fit bends its "
    "margins to suit the pairs, which raises its likelihood even where it spoils the levels. "
    "Compare fits of one kind, or judge the levels on years that were left out."
)


def compare(*fits: Fit | Mapping[str, Fit], **named: Fit) -> pd.DataFrame:
    """Rank fits by the composite likelihood information criterion.

    They must have used the same observations, pairs and thresholds, or their likelihoods would sum
    different terms. It ranks two-step fits among themselves, and joint fits among themselves; a
    warning says so if they are mixed.

    Parameters
    ----------
    *fits
        Fits, labelled by position; or one mapping from labels to fits.
    **named
        Fits, labelled by keyword.

    Returns
    -------
    pandas.DataFrame
        A row for each fit, best first: `log_likelihood`, `effective_parameters`, `clic` (lower is
        better) and its `difference` from the best.

    Examples
    --------
    >>> import daskextremes as dx
    >>> obs = dx.example()
    >>> flat, relief = dx.fit(obs, "1", "1"), dx.fit(obs, "elevation", "elevation")
    >>> dx.compare(flat=flat, relief=relief).index[0]
    'relief'
    """
    labelled: dict[object, Fit] = {}
    for position, entry in enumerate(fits):
        labelled.update(entry if isinstance(entry, Mapping) else {position: entry})  # type: ignore[arg-type]
    labelled.update(named)  # type: ignore[arg-type]
    if len(labelled) < 2 or not all(isinstance(fit, Fit) for fit in labelled.values()):
        raise InputError("compare takes two or more fits, as in compare(first, second).")
    first, *others = labelled
    for other in others:
        if labelled[first].distribution != labelled[other].distribution:
            # A value beyond an end point has no density, and the likelihood passes over that.
            raise InputError(
                f"Fits {first} and {other} cannot be compared: their margins have different "
                "distributions. Choose among those by fit.diagnostics.lmoment_ratios()."
            )
        mine, theirs = (labelled[label]._record.facts.pairs for label in (first, other))
        for what in ("observations", "blocks", "thresholds"):
            if mine[what] != theirs[what]:
                raise InputError(
                    f"Fits {first} and {other} cannot be compared: they used different {what}, "
                    "and so not the same pairs and thresholds."
                )
    # The two rules censor at slightly different values, so a mixed set is scored at one rule's.
    records = [fit._record for fit in labelled.values()]
    mixed = len({record.facts.threshold_rule for record in records}) > 1
    rows = []
    for label, fit in labelled.items():
        own = _criterion(fit, mixed)
        rows.append((own.log_likelihood, own.effective_parameters, own.clic))
        if not math.isfinite(rows[-1][2]):
            raise InputError(
                f"Fit {label} has no finite criterion. If it used method='gmm', refit it with "
                "method='pooled'; otherwise it has too few years or pairs to be compared."
            )
    table = pd.DataFrame(
        rows,
        index=pd.Index(list(labelled), name="fit"),
        columns=["log_likelihood", "effective_parameters", "clic"],
    ).sort_values("clic")
    if len({record.margins.follow_dependence for record in records}) > 1:
        logger.warning(_UNLIKE)
        table.attrs["explanation"] = _UNLIKE
    return table.assign(difference=table["clic"] - table["clic"].min())


def _criterion(fit: Fit, at_quantiles: bool) -> Criterion:
    record = fit._record
    if not record.margins.follow_dependence and record.facts.log_likelihood is not None:
        # Format 2 stored other figures for a two-step fit, which do not compare with today's.
        facts = replace(record.facts, log_likelihood=None, effective_parameters=0.0)
        return Criterion(replace(record, facts=facts), at_quantiles)
    return Criterion(record, True) if at_quantiles else fit._criterion
