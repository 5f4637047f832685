"""The command `fit`."""

import argparse
import json
import logging
import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

from daskextremes.cli import flags
from daskextremes.cli.cluster import add_cluster_flags, cluster_from
from daskextremes.cli.inspect import laid_out
from daskextremes.cli.reading import (
    add_reading_flags,
    files_read,
    read_observations,
    reading_options,
)
from daskextremes.cli.startup import get_ready
from daskextremes.dependence.families import FAMILIES
from daskextremes.errors import FitError, InputError

if TYPE_CHECKING:
    import xarray as xr

    from daskextremes.api.curves import Curves
    from daskextremes.api.fit import Fit

logger = logging.getLogger("daskextremes")

# Each is an argument of dx.fit. One that is not given is not passed, so its default lives there.
_MODEL_FLAGS = (
    *("location", "scale", "shape", "dependence", "threshold", "blocks", "block_size"),
    *("min_block_size", "method", "errors", "standardize", "penalty", "penalty_grid"),
    *("shrink", "attributes", "scaling", "working_scale", "distribution"),
    *("threshold_rule", "extreme", "nugget", "anisotropic", "local_range", "sill"),
    *("separation", "max_distance"),
)
_ADDITIONS = {
    "nugget": "give each site noise of its own",
    "anisotropic": "let the range depend on the direction",
    "local-range": "let the range vary in space",
    "sill": "let the variogram level off at great distances",
}


def register(subparsers: Any) -> None:
    parser = flags.add_command(subparsers, "fit", "fit a max-stable model to observations", _run)
    add_values_argument(parser)
    flags.add_output_flags(parser, "FIT.zarr", "save the fit here")
    parser.add_argument("--json", action="store_true", help="print JSON instead of the summary")
    add_fitting_flags(parser)


def add_values_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("values", nargs="+", metavar="VALUES", help="a file, store or catalog:NAME")


def add_fitting_flags(parser: argparse.ArgumentParser, dependence: str = "brown-resnick") -> None:
    """Those that `observations_from` and `fit_and_save` read."""
    keeping = parser.add_mutually_exclusive_group()
    keeping.add_argument(
        "--checkpoint",
        metavar="DIR",
        help="keep finished work here, and resume from it (default: beside the fit, until saved)",
    )
    keeping.add_argument("--no-checkpoint", action="store_true", help="keep no finished work")
    _add_model_flags(parser, dependence)
    add_reading_flags(parser)
    add_cluster_flags(parser)


def _add_model_flags(parser: argparse.ArgumentParser, dependence: str) -> None:
    flag = parser.add_argument_group("the model", argument_default=argparse.SUPPRESS).add_argument
    flag(
        "--history",
        nargs="+",
        action="extend",
        metavar="FILE",
        help="historic floods: a table of site, start, end, lower and upper, or USGS peaks",
    )
    flag("--location", metavar="FORMULA", help="the location (default: site)")
    flag("--scale", metavar="FORMULA", help="the logarithm of the scale (default: site)")
    flag("--shape", metavar="FORMULA", help="the shape (default: 1)")
    flag(
        "--shrink",
        action=argparse.BooleanOptionalAction,
        help="let `site` margins borrow from their neighbours (default: unless --method is given)",
    )
    flag("--attributes", metavar="FORMULA", help="site covariates to shrink the margins toward")
    flag("--scaling", metavar="FORMULA", help="time covariates that multiply location and scale")
    flag(
        "--working-scale",
        choices=("auto", "log", "linear"),
        help="log for values that scale, linear for values that shift (default: from the values)",
    )
    flag(
        "--distribution",
        choices=("gev", "gumbel", "glo", "gno", "pe3", "lp3"),
        help="GEV (default), Gumbel, generalised logistic or normal, Pearson or log-Pearson III",
    )
    flag(
        "--dependence",
        choices=(*FAMILIES, "auto"),
        default=dependence,
        help=f"auto chooses by predicting years left out (default: {dependence})",
    )
    for name, meaning in _ADDITIONS.items():
        flag(f"--{name}", action=argparse.BooleanOptionalAction, help=meaning)
    flag(
        "--separation", metavar="FORMULA", help="site covariates whose differences add to distance"
    )
    flag(
        "--max-distance",
        type=flags.positive,
        metavar="DISTANCE",
        help="leave out pairs farther apart",
    )
    flag(
        "--threshold",
        type=_threshold,
        metavar="QUANTILE",
        help="censor each site below this quantile; or none; or auto (default)",
    )
    flag(
        "--threshold-rule",
        choices=("auto", "quantile", "exceedance"),
        help="censor at the sample quantile, as the paper does, or at the smallest exceedance",
    )
    flag("--extreme", choices=("maxima", "minima"), help="default: what the observations say")
    flag("--blocks", type=_blocks, metavar="COUNT|COLUMN", help="default: by --block-size")
    flag("--block-size", type=flags.count, metavar="N", help="sites in a block (default: 25)")
    flag(
        "--min-block-size",
        type=flags.count,
        metavar="N",
        help="a smaller region of --blocks COLUMN joins its nearest neighbour",
    )
    flag("--method", choices=("auto", "gmm", "pooled"), help="how the blocks are combined")
    flag("--errors", choices=("auto", "paper", "sandwich", "jackknife"), help="standard errors")
    flag("--standardize", action="store_true", help="per site: (y - median) / (q95 - q05)")
    flag(
        "--penalty",
        type=_penalty,
        metavar="LOCATION,SCALE",
        help="the penalties on smooth() terms; or one for both; or gcv (default) to choose them",
    )
    flag("--penalty-grid", type=_numbers, metavar="A,B,...", help="the penalties to choose from")


def _run(args: argparse.Namespace) -> None:
    from daskextremes.io.writers.outputs import check_output

    cluster = cluster_from(args)
    flags.require_apart(args.out, *inputs_of(args))
    if args.out:
        check_output(args.out, args.overwrite)
    get_ready(args)
    fit = fit_and_save(observations_from(args), args, cluster, args.out)
    print(json.dumps(_as_json(fit), indent=2) if args.json else fit.summary())


def inputs_of(args: argparse.Namespace) -> list[str | None]:
    """The paths that no output may replace."""
    return [*args.values, *files_read(args), *getattr(args, "history", []), args.checkpoint]


def observations_from(args: argparse.Namespace) -> "xr.Dataset":
    observations = read_observations(args.values if args.values[1:] else args.values[0], args)
    if record := observations.attrs.get("reading"):
        logger.info("%s", laid_out(record, short=True))
    return observations


def fit_and_save(
    observations: "xr.Dataset",
    args: argparse.Namespace,
    cluster: AbstractContextManager[Any],
    out: str | None,
    before_saving: Callable[["Fit | Curves"], None] = lambda _: None,
) -> "Fit | Curves":
    import daskextremes as dx
    from daskextremes.cli.outputs import remove
    from daskextremes.io.locations import absolute

    model = {name: getattr(args, name) for name in _MODEL_FLAGS if name in args}
    fitting: Any = dx.fit_idf if observations.sizes.get("duration", 0) else dx.fit
    if "history" in args:
        if fitting is dx.fit_idf:
            raise InputError(
                "--history cannot be used with durations: its rows bound one maximum a year, and "
                "do not say of which duration."
            )
        model["history"] = _history(args)
    temporary = not (args.checkpoint or args.no_checkpoint) and bool(out)
    checkpoint = f"{absolute(out)}.checkpoint" if out and temporary else args.checkpoint
    resuming = _exists(checkpoint)
    try:
        with cluster:
            try:
                fit = fitting(observations, checkpoint=checkpoint, progress=not args.quiet, **model)
            except (FitError, InputError):
                # The same command would fail again, and this checkpoint would refuse any other.
                if temporary and not resuming:
                    remove(checkpoint)
                raise
        before_saving(fit)
        if out:
            fit.save(out, overwrite=args.overwrite)
    except KeyboardInterrupt as interrupt:
        if _exists(checkpoint):
            interrupt.add_note(f"Run the same command again to resume from {checkpoint}.")
        raise
    if out:
        logger.info("Saved the fit to %s.", out)
    if temporary:
        remove(checkpoint)
    return fit


def _history(args: argparse.Namespace) -> Any:
    """The paths; or their table, if a flag says how to read them, which dx.fit cannot be told."""
    from daskextremes.io.history import read_history

    options = reading_options(args)
    given = {name: options[name] for name in ("missing", "decimal", "encoding") if name in options}
    return read_history(args.history, **given) if given else args.history


def _exists(checkpoint: str | None) -> bool:
    from daskextremes.io.locations import filesystem, reading

    if checkpoint is None:
        return False
    with reading(checkpoint):
        files, path = filesystem(checkpoint)
        return bool(files.exists(path))


def _as_json(fit: "Fit | Curves") -> dict[str, Any]:
    import daskextremes as dx
    from daskextremes.observations.durations import duration_label

    if isinstance(fit, dx.Curves):
        durations = list(map(duration_label, fit.durations))
        return {"durations": durations, "sites": fit.sites.sizes["site"], "warnings": fit.warnings}

    def plain(value: float) -> float | None:
        return float(value) if math.isfinite(value) else None  # JSON has no NaN

    columns = ("estimate", "std_error", "lower", "upper")
    return {
        "params": {
            name: {column: plain(row[column]) for column in columns}
            for name, row in fit.params.iterrows()
        },
        "method": fit.method,
        "errors": fit.errors,
        "log_likelihood": plain(fit.log_likelihood),
        "sites": fit.sites.sizes["site"],
        "blocks": len(fit.blocks),
        "warnings": list(fit.warnings),
    }


def _threshold(text: str) -> float | str | None:
    if text.lower() in ("auto", "none"):
        return "auto" if text.lower() == "auto" else None
    quantile = flags.number_or_text(text)
    if isinstance(quantile, str) or not 0 < quantile < 1:
        raise argparse.ArgumentTypeError(
            f"expected a quantile between 0 and 1, none or auto, not {text!r}"
        )
    return quantile


def _blocks(text: str) -> int | str:
    return text if isinstance(flags.number_or_text(text), str) else flags.count(text)


def _numbers(text: str) -> tuple[float, ...]:
    return tuple(flags.number(part) for part in text.split(","))


def _penalty(text: str) -> str | float | tuple[float, ...]:
    if text == "gcv":
        return text
    penalties = _numbers(text)
    return penalties[0] if len(penalties) == 1 else penalties
