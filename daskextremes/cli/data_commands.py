"""The commands `ingest` and `catalog`."""

import argparse
from typing import TYPE_CHECKING, Any

from daskextremes.cli.flags import require_apart
from daskextremes.cli.reading import add_reading_flags, files_read, reading_options

if TYPE_CHECKING:
    import xarray as xr


def register(subparsers: Any) -> None:
    summary = "convert files to a chunked store that fits read quickly"
    ingest = subparsers.add_parser("ingest", help=summary, description=summary)
    ingest.add_argument(
        "sources", nargs="+", metavar="SOURCE", help="files, stores, patterns or catalog:NAME"
    )
    ingest.add_argument("--out", required=True, metavar="OBS.zarr", help="the store to write")
    ingest.add_argument("--overwrite", action="store_true", help="replace an existing store")
    add_reading_flags(ingest)
    ingest.set_defaults(run=_ingest)

    summary = "list or download public data sets"
    catalog = subparsers.add_parser("catalog", help=summary, description=summary)
    actions = catalog.add_subparsers(dest="action", required=True)
    actions.add_parser("list", help="show each data set, its credit and its licence").set_defaults(
        run=_list
    )
    fetch = actions.add_parser("fetch", help="download a data set, so that it loads offline")
    fetch.add_argument("name", metavar="NAME", help="a listed name, or usgs:GAUGE,GAUGE,...")
    fetch.set_defaults(run=_fetch)


def _ingest(args: argparse.Namespace) -> None:
    from daskextremes.io.ingest import ingest

    require_apart(args.out, *args.sources, *files_read(args))
    options = reading_options(args)
    stored = ingest(args.sources, args.out, args.sites, overwrite=args.overwrite, **options)
    print(f"{args.out}: {_extent(stored)}")


def _list(args: argparse.Namespace) -> None:
    from daskextremes.io import catalog

    for entry in catalog.entries().values():
        lines = (
            entry.description,
            f"Units: {entry.units}",
            entry.credit,
            f"Licence: {entry.licence}",
        )
        print(entry.name, *lines, sep="\n  ")


def _fetch(args: argparse.Namespace) -> None:
    from daskextremes.io import catalog

    name = args.name.removeprefix("catalog:")
    print(f"catalog:{name}: {_extent(catalog.load(name))}")


def _extent(observations: "xr.Dataset") -> str:
    dims = (dim for dim in ("site", "time", "member", "duration") if dim in observations.sizes)
    return " by ".join(f"{observations.sizes[dim]:,} {dim}s" for dim in dims)
