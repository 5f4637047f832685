"""Seeded replicates, spread over Dask and kept on disk as they finish, so that a study resumes."""

import argparse
import json
import logging
import sys
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

import daskextremes as dx

WILD = 6.0  # an estimate so many standard errors from the truth counts as a wrong answer
Truth = dict[str, Any]


@dataclass(frozen=True)
class Case:
    """One row of a table. Cases with the same `field` analyse the same simulated fields."""

    name: str
    replicates: int
    field: Callable[[np.random.Generator], xr.Dataset]  # with unit Fréchet margins
    field_name: str
    # Turns a field into observations, and gives the true parameters and each site's true values.
    observe: Callable[[xr.Dataset, np.random.Generator], tuple[xr.Dataset, Truth]]
    options: dict[str, Any] = field(default_factory=dict)
    # Gives a fit's rows, for quantities other than its parameters, margins and levels.
    score: Callable[[dx.Fit, xr.Dataset, Truth], Iterator[dict[str, Any]]] | None = None


def arguments(description: str | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, default=Path("runs/studies"), help="results so far")
    parser.add_argument("--replicates", type=int, help="at most so many in each case")
    parser.add_argument("--only", default="", help="run the cases whose names hold this text")
    parser.add_argument("--workers", type=int, default=2, help="local processes; 0 for none")
    parser.add_argument("--scheduler", help="the address of a Dask scheduler to use instead")
    return parser.parse_args()


def with_margins(field: xr.Dataset, location: Any, scale: Any, shape: float) -> xr.Dataset:
    log_frechet = np.log(field["value"].values)
    reduced = np.expm1(shape * log_frechet) / shape if shape else log_frechet
    return field.assign(value=(("time", "site"), location + scale * reduced))


def run(study: str, cases: Sequence[Case], args: argparse.Namespace) -> pd.DataFrame:
    """Every replicate's rows, after running those that the study's file lacks."""
    path = args.out / f"{study}.jsonl"
    path.parent.mkdir(parents=True, exist_ok=True)
    done = {(record["case"], record["replicate"]): record for record in _read(path)}
    cases = [case for case in cases if args.only in case.name]
    wanted = [
        (case, replicate)
        for replicate in range(args.replicates or max(case.replicates for case in cases))
        for case in cases
        if replicate < case.replicates
    ]
    jobs: dict[tuple[str, int], list[Case]] = {}
    for case, replicate in wanted:
        if (case.name, replicate) not in done:
            jobs.setdefault((case.field_name, replicate), []).append(case)
    with path.open("a") as stream:
        for count, records in enumerate(_results(jobs, args), 1):
            stream.write("".join(f"\n{json.dumps(record)}" for record in records))
            stream.flush()
            done |= {(record["case"], record["replicate"]): record for record in records}
            if count % 100 == 0:
                print(f"{count} of {len(jobs)} fields", file=sys.stderr, flush=True)
    records = [done[case.name, replicate] for case, replicate in wanted]
    return pd.json_normalize(records, "rows", ["case", "replicate", "failed", "errors"])


def _read(path: Path) -> Iterator[dict[str, Any]]:
    for line in path.read_text().splitlines() if path.exists() else []:
        try:
            yield json.loads(line)
        except ValueError:  # cut short by an interruption
            continue


def _results(jobs: dict[tuple[str, int], list[Case]], args: argparse.Namespace) -> Iterator[Any]:
    if not jobs or (args.workers == 0 and not args.scheduler):
        with threadpool_limits(1):  # as on a worker
            yield from (analyse(cases, replicate) for (_, replicate), cases in jobs.items())
        return
    from distributed import Client, as_completed

    local = {"n_workers": args.workers, "threads_per_worker": 1, "host": "127.0.0.1"}
    local |= {"dashboard_address": "127.0.0.1:0"}
    with Client(args.scheduler) if args.scheduler else Client(**local) as client:
        submitted = (
            client.submit(analyse, cases, replicate, pure=False)
            for (_, replicate), cases in jobs.items()
        )
        # A few at a time, so that all cases advance together.
        ahead = 3 * max(sum(client.nthreads().values()), 1)
        running = as_completed([future for _, future in zip(range(ahead), submitted, strict=False)])
        for future in running:
            yield future.result()
            if (following := next(submitted, None)) is not None:
                running.add(following)


def analyse(cases: list[Case], replicate: int) -> list[dict[str, Any]]:
    seed = [zlib.crc32(cases[0].field_name.encode()), replicate]
    simulated = cases[0].field(np.random.default_rng(seed))
    records = []
    for case in cases:
        observations, truth = case.observe(simulated, np.random.default_rng([*seed, 1]))
        record: dict[str, Any] = {"case": case.name, "replicate": replicate}
        try:
            with dask.config.set(scheduler="synchronous"), _without_warnings():
                fitting = dx.fit_idf if "duration" in observations.dims else dx.fit
                fit = fitting(observations, progress=False, **case.options)
        except dx.FitError as error:
            rows = [{"quantity": "fit", "message": str(error)}]
            records.append(record | {"failed": True, "errors": None, "rows": rows})
        else:
            # A fit that had to leave a block out counts as failed, though it is still scored.
            whole = fit._anchor if isinstance(fit, dx.Curves) else fit
            failed = not whole.blocks["used"].all()
            with _without_warnings():
                rows = list((case.score or scored)(fit, observations, truth))
            records.append(record | {"failed": bool(failed), "errors": whole.errors, "rows": rows})
    return records


@contextmanager
def _without_warnings() -> Iterator[None]:
    logger = logging.getLogger("daskextremes")
    logger.disabled = True
    try:
        yield
    finally:
        logger.disabled = False


def scored(fit: dx.Fit, observations: xr.Dataset, truth: Truth) -> Iterator[dict[str, Any]]:
    params = fit.params
    for name, value in truth.items():
        if name in params.index:
            yield row(name, value, *params.loc[name])
            continue
        value = value[observations.get_index("site").get_indexer(fit.sites.get_index("site"))]
        if name in ("level", "level_100"):
            levels = fit.return_levels(50 if name == "level" else 100).isel(period=0)
            columns = "level", "std_error", "lower", "upper"
            found = row(name, value, *(levels[column].values for column in columns))
            covered = (levels["lower"].values <= value) & (value <= levels["upper"].values)
            yield found | ({"by_site": covered.tolist()} if name == "level_100" else {})
            continue
        margins = fit.margins()
        estimate, error = margins[name].values, margins[f"{name}_std_error"].values
        if name == "scale":
            estimate, error, value = np.log(estimate), error / estimate, np.log(value)
        deviation = np.abs(estimate - value) / np.ptp(value)
        found = row(name, value, estimate, error, estimate - 1.96 * error, estimate + 1.96 * error)
        yield found | {
            "mean_deviation": np.nanmean(deviation),
            "max_deviation": np.nanmax(deviation),
        }


def row(name: str, truth: Any, estimate: Any, error: Any, lower: Any, upper: Any) -> dict[str, Any]:
    """One quantity in one replicate, averaged over the sites if it has a value at each."""
    scores = {
        "error": estimate - truth,
        "std_error": error,
        "wald": np.abs(estimate - truth) <= 1.96 * error,
        "covered": (lower <= truth) & (truth <= upper),
        "too_low": upper < truth,
        "lower": lower - truth,
        "length": upper - lower,
    }
    means = {key: float(np.mean(value)) for key, value in scores.items()}
    miss = np.maximum(lower - truth, truth - upper) / error + 1.96
    return {"quantity": name, **means, "wild": bool(np.median(miss) > WILD)}


def summarise(rows: pd.DataFrame) -> pd.DataFrame:
    """By case and quantity: the mean of each score, and its Monte Carlo error as `..._mc`."""
    groups = rows[rows["quantity"] != "fit"].groupby(["case", "quantity"], sort=False)
    numbers = rows.select_dtypes("float").columns.tolist()
    table = groups[numbers].mean().join(groups[numbers].sem().add_suffix("_mc"))
    return table.assign(spread=groups["error"].std(), replicates=groups.size())


def plus_minus(table: pd.DataFrame, column: str, digits: int, unit: float = 1) -> pd.Series:
    pairs = zip(table[column] / unit, table[f"{column}_mc"] / unit, strict=True)
    return pd.Series([f"{a:.{digits}f} ± {b:.{digits}f}" for a, b in pairs], table.index)


def show(title: str, table: pd.DataFrame) -> None:
    """Print a Markdown table."""
    table = table.reset_index().astype(object).fillna("")
    lines = [table.columns, ["---"] * table.shape[1], *table.to_numpy()]
    print(f"\n{title}\n\n" + "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines))


def show_coverage(title: str, rows: pd.DataFrame) -> None:
    table = summarise(rows)
    cases, quantities = (table.index.unique(level) for level in ("case", "quantity"))
    wide = plus_minus(table, "covered", 3).unstack().reindex(index=cases, columns=quantities)
    by_case = rows.groupby("case")
    wide.insert(
        0, "errors", by_case["errors"].agg(lambda used: "/".join(sorted(set(used.dropna()))))
    )
    wide.insert(0, "replicates", by_case["replicate"].nunique())
    show(title, wide)


def show_failures(rows: pd.DataFrame) -> None:
    fits = rows.groupby(["case", "replicate"])
    failed, wild = fits["failed"].any(), fits["wild"].any()
    print(f"\n{len(failed):,} fits: {failed.sum()} failed or lost a block; ", end="")
    print(f"{wild.sum()} missed the truth by over {WILD:g} standard errors.")
    for kind, flags in [("failed", failed), ("missed", wild)]:
        for case, count in flags[flags].groupby("case").size().items():
            print(f"  {case}: {count} {kind}")
