"""Score a fit's event sets against the joint events of the record that it was fitted to.

    python pipelines/joint_events.py catalog:hcdn-annual [--dependence NAME ...]
    python pipelines/joint_events.py VALUES.csv --sites SITES.csv
    python pipelines/joint_events.py GRID.nc --window 48:72 80:104

The data are annual maxima. Each site's values are replaced by their ranks, so the margins do not
matter. The three events are that two neighbours (a site and one of its five nearest) are both in
their top tenth; that both set their record; and that half of a site's 25 nearest are in their top
tenth. Each is counted in 40 simulated records, which get the observed one's gaps.
"""

import argparse

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

import daskextremes as dx
from daskextremes.geometry.points import site_points

RECORDS, NEIGHBOURS, AREA, LEAST_REPORTING = 40, 5, 25, 10
EVENTS = ["both in top tenth", "both at record", "half of 25 in top tenth"]


class Network:
    def __init__(self, observations: xr.Dataset) -> None:
        self.seen, points = observations["value"].notnull().values, site_points(observations)
        gaps, near = KDTree(points).query(points, min(AREA, len(points)))
        self.areas = near
        apart = (gaps > 0) & ((gaps > 0).cumsum(axis=1) <= NEIGHBOURS)
        pairs = np.column_stack([np.nonzero(apart)[0], near[apart]])
        self.pairs = np.unique(np.sort(pairs, axis=1), axis=0)

    def frequencies(self, values: np.ndarray, rng: np.random.Generator) -> list[float]:
        order = np.lexsort((rng.random(values.shape), np.where(self.seen, -values, np.inf)), axis=0)
        place = order.argsort(axis=0) + 1  # 1 for the record; ties fall at random
        tenth = self.seen & (10 * place < self.seen.sum(axis=0) + 1)
        seen_both, in_tenth, at_record = (
            flags[:, self.pairs].all(axis=2).sum()
            for flags in (self.seen, tenth, self.seen & (place == 1))
        )
        reporting, high = (flags[:, self.areas].sum(axis=2) for flags in (self.seen, tenth))
        wide = (2 * high >= reporting)[reporting >= LEAST_REPORTING]
        return [in_tenth / seen_both, at_record / seen_both, wide.mean()]


def score(observations: xr.Dataset, fit: dx.Fit, seed: int = 0) -> pd.DataFrame:
    """By event: simulated over observed frequency, and the gap in standard deviations."""
    observations = observations.sel(site=fit.sites["site"].values)
    network, rng = Network(observations), np.random.default_rng(seed)
    sign = -1 if observations.attrs.get("extreme") == "minima" else 1
    observed = np.array(network.frequencies(sign * observations["value"].values, rng))
    events = sign * fit.simulate(RECORDS * observations.sizes["time"], seed=rng)["value"].values
    model = np.array([network.frequencies(record, rng) for record in np.split(events, RECORDS)])
    ratio, gap = model.mean(axis=0) / observed, (model.mean(axis=0) - observed) / model.std(axis=0)
    return pd.DataFrame({"observed": observed, "ratio": ratio, "gap": gap}, EVENTS)


def read(args: argparse.Namespace) -> xr.Dataset:
    if args.values.startswith("catalog:"):
        return dx.catalog.load(args.values.removeprefix("catalog:"))
    if not args.window:
        return dx.read(args.values, sites=args.sites).load()
    grid = xr.open_dataset(args.values)
    axes = max(grid.data_vars.values(), key=lambda variable: variable.size).dims[-2:]
    window = [slice(*map(int, span.split(":"))) for span in args.window]
    return dx.read(grid.isel(dict(zip(axes, window, strict=True)))).load()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("values", help="a file of annual maxima, or catalog:NAME")
    parser.add_argument("--sites", help="a table of the sites' coordinates")
    parser.add_argument("--window", nargs=2, metavar="FROM:TO", help="a grid's rows and columns")
    parser.add_argument("--dependence", nargs="+", default=["brown-resnick", "auto"])
    args = parser.parse_args()
    observations = read(args)
    for name in args.dependence:
        fit = dx.fit(observations, dependence=name, progress=False)
        table, passed = score(observations, fit), fit.diagnostics.joint().attrs["passed"]
        print(f"{name}: {fit.dependence}, which {'passes' if passed else 'fails'} the joint check")
        print(table.round({"observed": 4, "ratio": 2, "gap": 1}).to_string(), end="\n\n")


if __name__ == "__main__":
    main()
