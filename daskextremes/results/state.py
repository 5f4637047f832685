"""The parts of a fit's record. Each array declares how it is saved, so `store` needs no list."""

from dataclasses import dataclass, field
from typing import Any

from daskextremes.arrays import Flags, Floats, Ints, Texts
from daskextremes.model.options import Options


def saved(name: str, *dimensions: str) -> Any:
    """A field that a saved fit holds as the variable `name`."""
    return field(metadata={"variable": name, "dimensions": dimensions})


@dataclass(frozen=True)
class SharedEstimates:
    """The dependence parameters on their fitting scale, then the centred columns' coefficients.

    Here and below, `bias` is that of the estimate, and `shift` leads from it toward the fit that
    ignores dependence (see `estimation.robustness`).
    """

    coefficient: Floats = saved("shared_coefficient", "parameter")
    bias: Floats = saved("shared_bias", "parameter")
    shift: Floats = saved("shared_shift", "parameter")
    covariance: Floats = saved("shared_covariance", "parameter", "other_parameter")
    agreement: Floats = saved("agreement", "parameter", "test_result")


@dataclass(frozen=True)
class BlockEstimates:
    """Each block's own fit of the shared parameters, and its local coefficients."""

    name: Texts = saved("block_name", "block")
    status: Texts = saved("block_status", "block")
    evaluations: Ints = saved("block_evaluations", "block")
    used: Flags = saved("block_used", "block")
    estimate: Floats = saved("block_estimate", "block", "parameter")
    std_error: Floats = saved("block_std_error", "block", "parameter")
    coefficient: Floats = saved("block_coefficient", "block", "block_column")
    bias: Floats = saved("block_bias", "block", "block_column")
    shift: Floats = saved("block_shift", "block", "block_column")
    covariance: Floats = saved(
        "block_covariance", "block", "block_column", "shared_or_block_column"
    )
    transform: Floats = saved("block_transform", "block", "raw_block_column", "block_column")
    nulls: Floats = saved("block_nulls", "block", "raw_block_column", "block_column")
    origin: Floats = saved("block_origin", "block", "axis")
    knots: Floats = saved("block_knots", "block", "smooth", "knot", "x_y_bandwidth")


@dataclass(frozen=True)
class SiteEstimates:
    """With standardisation, a site's last two coefficients are its centre and its log spread."""

    block: Ints = saved("site_block", "site")
    threshold: Floats = saved("threshold", "site")
    observed_count: Ints = saved("observed_count", "site")
    exceedance_count: Ints = saved("exceedance_count", "site")
    tied_count: Ints = saved("tied_count", "site")
    coefficient: Floats = saved("site_coefficient", "site", "site_column")
    bias: Floats = saved("site_bias", "site", "site_column")
    shift: Floats = saved("site_shift", "site", "site_column")
    covariance: Floats = saved("site_covariance", "site", "site_column", "any_column")
    nulls: Floats = saved("site_nulls", "site", "site_term", "site_null")


@dataclass(frozen=True)
class DoubtfulSites:
    """By name: the sites and pairs that were left out, or that deserve a second look."""

    set_aside_site: Texts = saved("set_aside_site", "set_aside")
    set_aside_reason: Texts = saved("set_aside_reason", "set_aside")
    coincident_pairs: Texts = saved("coincident_pairs", "coincident_pair", "pair_member")
    close_pairs: Texts = saved("close_pairs", "close_pair", "pair_member")


@dataclass(frozen=True)
class Facts:
    """How the fit went, in values that JSON can hold.

    A field that format 1 lacks has a default, which must describe the fits of that format.
    """

    options: Options
    versions: dict[str, str]
    quantile: float | None
    times: int
    years: int
    method: str
    planned_method: str
    errors: str
    freedom: int | None  # Student's degrees of freedom; None for the normal distribution
    lost_refits: int
    shape_gap: float | None  # Hausman's statistic, in standard errors
    log_likelihood: float
    effective_parameters: float
    penalty: list[float]
    searched: list[list[float]]  # rows of the two penalties and their criterion
    overidentification: dict[str, float] | None
    stepped_back: list[str]
    flat: bool
    dropped_columns: list[str]
    notes: list[str]
    pairs: dict[str, str]  # digests of what two fits must share to be compared
    threshold_rule: str = "quantile"
    # Under the other rule, the log likelihood with thresholds at the sample quantiles.
    quantile_log_likelihood: float | None = None
    dependence_search: list[list[Any]] = field(default_factory=list)  # see `DependenceSearch.table`
