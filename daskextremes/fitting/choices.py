"""What `method="auto"` and `errors="auto"` mean. docs/validation.md has the evidence."""

from daskextremes.errors import InputError
from daskextremes.estimation.merging import LONG_RECORD
from daskextremes.model.columns import BLOCK, SHARED, SITE, Model
from daskextremes.model.options import Options
from daskextremes.model.surfaces import UNPENALISED, knot_count

MIN_YEARS = 3
MIN_JACKKNIFE_YEARS = 6


def stacked_scores(model: Model, sizes: list[int]) -> int:
    """The length of the paper's stacked score, for blocks of these sizes."""
    smooths = [model.smooths[c.smooth] for c in model.columns_of[BLOCK] if c.smooth is not None]
    plain = (
        model.dependence.count
        + len(model.columns_of[SHARED])
        + len(model.columns_of[BLOCK])
        - len(smooths)
    )
    radial = sum(UNPENALISED + knot_count(smooth, size) for smooth in smooths for size in sizes)
    return plain * len(sizes) + radial + len(model.columns_of[SITE]) * sum(sizes)


def choose_method(options: Options, scores: int, times: int) -> str:
    if options.method == "gmm" and scores >= times:
        raise InputError(
            f"method='gmm' needs more times than stacked scores, but there are {times:,} times and "
            f"{scores:,} scores; use method='pooled', or fewer blocks and local terms."
        )
    if options.method != "auto":
        return options.method
    return "gmm" if 4 * scores <= times else "pooled"


def choose_errors(
    options: Options, model: Model, method: str, sizes: list[int], years: int, exceedances: float
) -> str:
    """`exceedances` is the typical number at one site."""
    least = MIN_JACKKNIFE_YEARS if options.errors == "jackknife" else MIN_YEARS
    if years < least:
        raise InputError(
            f"The record spans {years} year{'s' * (years != 1)}, and errors={options.errors!r} "
            f"needs at least {least}."
        )
    if options.errors != "auto":
        return options.errors
    plain = not model.has_locals and not options.standardize
    # gmm's weights are noisy, and its sandwich too narrow, unless exceedances outnumber scores.
    enough = max(50, 2 * stacked_scores(model, sizes) if method == "gmm" else 0)
    ample = plain and years >= LONG_RECORD and exceedances >= enough
    return "sandwich" if ample or years < MIN_JACKKNIFE_YEARS else "jackknife"
