"""Choosing among fits by the composite likelihood information criterion."""

import math
from collections.abc import Mapping

import pandas as pd

from daskextremes.api.fit import Fit
from daskextremes.errors import InputError


def compare(*fits: Fit | Mapping[str, Fit], **named: Fit) -> pd.DataFrame:
    """Rank fits by the composite likelihood information criterion.

    They must have used the same observations, pairs and thresholds, or their likelihoods would sum
    different terms.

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
        mine, theirs = (labelled[label]._record.facts.pairs for label in (first, other))
        for what in ("observations", "blocks", "thresholds"):
            if mine[what] != theirs[what]:
                raise InputError(
                    f"Fits {first} and {other} cannot be compared: they used different {what}, "
                    "and so not the same pairs and thresholds."
                )
    # The two rules censor at slightly different values, so a mixed set is scored at one rule's.
    facts = {label: fit._record.facts for label, fit in labelled.items()}
    mixed = len({each.threshold_rule for each in facts.values()}) > 1
    mixed |= any(fit._record.shrunk for fit in labelled.values())  # they have only that one
    rows = []
    for label, each in facts.items():
        value = (each.quantile_log_likelihood if mixed else None) or each.log_likelihood
        rows.append((value, each.effective_parameters, 2 * (each.effective_parameters - value)))
        if not math.isfinite(rows[-1][2]):
            raise InputError(
                f"Fit {label} has no finite likelihood; refit it with method='pooled'."
            )
    table = pd.DataFrame(
        rows,
        index=pd.Index(list(labelled), name="fit"),
        columns=["log_likelihood", "effective_parameters", "clic"],
    ).sort_values("clic")
    return table.assign(difference=table["clic"] - table["clic"].min())
