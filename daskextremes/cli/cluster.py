"""The flags that say where a command runs."""

import argparse
from contextlib import AbstractContextManager
from typing import Any

from daskextremes.cli.flags import count, positive
from daskextremes.errors import InputError

_POD_FLAGS = ("image", "namespace", "adapt", "memory", "secret")


def add_cluster_flags(parser: argparse.ArgumentParser) -> None:
    flag = parser.add_argument_group("where to run").add_argument
    flag(
        "--cluster",
        default="threads",
        help="threads (default), local (processes and a dashboard), tcp://HOST:PORT or kubernetes",
    )
    flag(
        "--workers",
        type=count,
        metavar="N",
        help="threads, processes or pods (default: one for each core, or 4 pods)",
    )
    flag("--threads-per-worker", type=count, metavar="N", help="of a process or pod (default: 1)")
    flag(
        "--timeout",
        type=positive,
        metavar="SECONDS",
        help="how long the scheduler may take to appear (default: 600 on Kubernetes, else 0)",
    )
    flag("--quiet", action="store_true", help="show warnings but no progress")

    flag = parser.add_argument_group("with --cluster kubernetes").add_argument
    flag("--image", help="the pods' container image, with this version of daskextremes")
    flag("--namespace", help="default: that of the current context")
    flag(
        "--adapt", type=_range, metavar="MIN:MAX", help="let the number of workers follow the load"
    )
    flag("--memory", metavar="SIZE", help="of each pod (default: 2Gi)")
    flag("--secret", metavar="NAME", help="a Secret whose keys become the pods' environment")


def cluster_from(args: argparse.Namespace) -> AbstractContextManager[Any]:
    """Check the flags now; the cluster starts when the result is entered."""
    from daskextremes.graph.clusters import check_cluster, open_cluster
    from daskextremes.graph.kubernetes import Pods

    check_cluster(args.cluster)
    given = {name: getattr(args, name) for name in _POD_FLAGS if getattr(args, name) is not None}
    pods = None
    if args.cluster == "kubernetes":
        if args.adapt and args.workers:
            raise InputError("Give either --workers or --adapt, not both.")
        pods = Pods(**given)
    elif given:
        raise InputError(f"--{next(iter(given))} applies only to --cluster kubernetes.")
    if args.workers and "://" in args.cluster:
        raise InputError(f"--workers cannot be set here: {args.cluster} has its own workers.")
    if args.threads_per_worker and args.cluster not in ("local", "kubernetes"):
        raise InputError("--threads-per-worker applies only to --cluster local and kubernetes.")
    return open_cluster(
        args.cluster,
        args.workers,
        threads_per_worker=args.threads_per_worker or 1,
        timeout=args.timeout,
        pods=pods,
    )


def _range(text: str) -> tuple[int, int]:
    low, _, high = text.partition(":")
    if not (low.isdecimal() and high.isdecimal() and max(1, int(low)) <= int(high)):
        raise argparse.ArgumentTypeError(f"expected MIN:MAX, as in 2:20, not {text!r}")
    return int(low), int(high)
