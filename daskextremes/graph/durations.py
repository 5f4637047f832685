"""The tasks that shrink the margins of all durations together."""

from operator import attrgetter

from daskextremes.arrays import Floats
from daskextremes.estimation.durations import steps as tying
from daskextremes.estimation.durations.basis import DurationBasis
from daskextremes.estimation.durations.margins import TiedMargins
from daskextremes.estimation.shrinkage import estimates, steps
from daskextremes.estimation.shrinkage.overview import MarginPlan
from daskextremes.graph.loading import Loader
from daskextremes.graph.sealed import Sealed
from daskextremes.graph.shrinkage import STAGE, ShrinkageGraph


def run_tied_shrinkage(loader: Loader, plan: MarginPlan, hours: Floats, anchor: int) -> TiedMargins:
    """The loader's fields are the durations' values."""
    graph, sealed = ShrinkageGraph(loader, plan), Sealed(plan)
    add, runs = graph.add, list(zip(loader.chunks, loader.starts.tolist(), strict=True))
    seen = [add("read-sites", tying.look_over, sealed, *fields) for fields, _ in runs]
    planned = add("describe-network", tying.plan_network, sealed, *seen)
    series, networks, problems = add("read-sites", attrgetter("year"), planned), [], []
    for duration in range(len(hours)):
        values = [
            add("read-sites", steps.take_series, series, planned, fields[duration], first)
            for fields, first in runs
        ]
        networks.append(network := graph.describe(planned, None, values)[0])
        moments = add("pose-moments", estimates.moment_problem, network)
        problems.append(add("pose-moments", steps.pose_jointly, moments, network))
    tied = add("tie-durations", tying.tie, Sealed(hours), anchor, *networks, *problems)
    problem, network, curve_network = (
        add("tie-durations", attrgetter(name), tied)
        for name in ("problem", "network", "curve_network")
    )
    fields = len(DurationBasis.of(hours, anchor, len(plan.columns.kind)).degree)
    # Only sites with whole curves tell of the fields after the first.
    priors = [
        add("learn-field", steps.learn_field, problem, curve_network if field else network, field)
        for field in range(fields)
    ]
    kriged = graph.krige(problem, network, priors)
    return graph.compute(STAGE, add(STAGE, tying.finish, planned, tied, *kriged, *networks))[
        0
    ].content
