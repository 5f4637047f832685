"""The command `report`."""

import argparse
import logging
from typing import Any

from daskextremes.cli import flags

logger = logging.getLogger("daskextremes")


def register(subparsers: Any) -> None:
    summary = "write an atlas of a saved fit, as one HTML file that works offline"
    parser = flags.add_fit_command(subparsers, "report", summary, _run)
    flags.add_period_flag(parser, usual="10, 50 and 100")
    flags.add_output_flags(parser, "FILE", "an .html file (default: report.html)")
    add_title_flag(parser)
    parser.set_defaults(out="report.html")


def add_title_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--title", metavar="TEXT", help="the atlas's heading")


def _run(args: argparse.Namespace) -> None:
    import daskextremes as dx
    from daskextremes.cli.outputs import check_file

    flags.require_apart(args.out, args.fit)
    check_file(args.out, (".html", ".htm"), args.overwrite)
    periods = {"periods": args.period} if args.period else {}
    fit = dx.load(args.fit)
    fit.report(args.out, at=dict(args.at), overwrite=args.overwrite, title=args.title, **periods)
    logger.info("Wrote %s.", args.out)
