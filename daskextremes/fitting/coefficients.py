"""A merged estimate as the fields of `SharedEstimates`, `BlockEstimates` and `SiteEstimates`."""

from typing import Any

import numpy as np

from daskextremes.arrays import Floats, Ints
from daskextremes.estimation.estimates import Estimate
from daskextremes.estimation.merging import MergedFit
from daskextremes.estimation.shrinkage.typical import ShrunkFit
from daskextremes.model.block import Plan
from daskextremes.model.preparation import BlockSummary
from daskextremes.model.shrinking import reported_labels

Fields = tuple[dict[str, Any], dict[str, Any], dict[str, Any]]


def joint_coefficients(
    plan: Plan, blocks: dict[int, BlockSummary], merged: MergedFit, quantiles: Floats, order: Ints
) -> Fields:
    """From the pair likelihood; NaN in blocks that did not enter. `order` sorts their sites."""
    uncertainty = merged.uncertainty
    shared, width = plan.shared, len(plan.layout.block_columns)
    own = len(plan.layout.parts[2]) + 2 * plan.standardize
    count, sites = len(blocks), len(order)
    block = np.zeros((3, count, width))  # estimates, biases and shifts
    site = np.zeros((3, sites, own))
    transform = np.zeros((count, width, width))
    block_covariance = np.zeros((count, width, shared + width))
    site_covariance = np.zeros((sites, own, shared + width + own))
    check, nothing = merged.hausman, Estimate(np.zeros(shared), {})
    layers = [
        merged.estimate,
        uncertainty.bias or nothing,
        check.shift if check else nothing,
    ]
    end = 0
    for row, (number, summary) in enumerate(blocks.items() if width + own else ()):
        members = slice(end, end := end + len(summary.sites))
        kept = summary.conditioning.transform.shape[1]
        transform[row, :, :kept] = summary.conditioning.transform
        if number not in merged.estimate.local:
            block[0, row], site[0, members] = np.nan, np.nan
            continue
        for layer, estimate in enumerate(layers):
            if (local := estimate.local.get(number)) is not None:
                by_site = local[kept:].reshape(len(summary.sites), -1)
                block[layer, row, :kept] = local[:kept]
                site[layer, members, : by_site.shape[1]] = by_site
        if (covariance := uncertainty.local.get(number)) is not None:
            known, wide = covariance.site.shape[1], shared + kept
            block_covariance[row, :kept, :wide] = covariance.block
            site_covariance[members, :known, :wide] = covariance.site[:, :, :wide]
            columns = slice(shared + width, shared + width + known)
            site_covariance[members, :known, columns] = covariance.site[:, :, wide:]
    site = site[:, order]
    if plan.standardize:
        site[0, :, -2], site[0, :, -1] = quantiles[2], np.log(quantiles[3])
    kinds, summaries = ("coefficient", "bias", "shift"), blocks.values()
    return (
        dict(
            zip(kinds, (layer.shared for layer in layers), strict=True),
            covariance=uncertainty.shared,
        ),
        dict(
            zip(kinds, block, strict=True),
            covariance=block_covariance,
            transform=transform,
            nulls=np.array([each.conditioning.block_nulls for each in summaries]),
            origin=np.array([each.origin for each in summaries]),
            knots=np.array([each.knots for each in summaries]),
        ),
        dict(
            zip(kinds, site, strict=True),
            covariance=site_covariance[order],
            nulls=np.vstack([each.conditioning.site_nulls for each in summaries])[order],
        ),
    )


def shrunk_coefficients(plan: Plan, merged: MergedFit, margins: ShrunkFit, blocks: int) -> Fields:
    """The dependence, and the network's typical margins. Blocks and sites have no coefficients."""
    model, first, sites = plan.layout.model, plan.dependence.count, len(margins.shrinkage.sites)
    picked = [reported_labels(model).index(name) for name in model.names[first:]]
    # A location's terms are rates under a distribution of the logs, and so have not been negated.
    scale = margins.shrinkage.series.scale
    of_location = np.array([name.startswith("location.") for name in model.names[first:]], bool)
    sign = np.where(of_location & scale.distribution.of_logs, scale.polarity, 1)
    coefficient = np.append(merged.estimate.shared, sign * margins.coefficient[picked])
    # The jackknife's bias is left out. It comes from the noise that the refits give each site's
    # scale, which the fit itself lacks.
    covariance, (bias, shift) = np.zeros((len(coefficient),) * 2), np.zeros((2, len(coefficient)))
    covariance[:first, :first], covariance[first:, first:] = (
        merged.uncertainty.shared,
        margins.covariance[np.ix_(picked, picked)] * np.outer(sign, sign),
    )

    def nothing(count: int, vectors: tuple[str, ...], matrices: tuple[str, ...]) -> dict[str, Any]:
        return dict.fromkeys(vectors, np.zeros((count, 0))) | dict.fromkeys(
            matrices, np.zeros((count, 0, 0))
        )

    kinds = "coefficient", "bias", "shift"
    return (
        {"coefficient": coefficient, "bias": bias, "shift": shift, "covariance": covariance},
        nothing(blocks, (*kinds, "origin"), ("covariance", "transform", "nulls"))
        | {"knots": np.zeros((blocks, 0, 0, 3))},
        nothing(sites, kinds, ("covariance", "nulls")),
    )
