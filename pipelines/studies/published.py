"""The figures of Hector and Reich's tables, and ours set beside them."""

import numpy as np
import pandas as pd

from pipelines.studies import harness
from pipelines.studies.grids import PARAMETERS

SHARED = ["alpha", "phi", "shape.Intercept"]
NAN = float("nan")


def _table(
    bias: list[float],
    std_error: list[float],
    coverage: list[float],
    names: list[str] = PARAMETERS,
    replicates: int = 500,
) -> pd.DataFrame:
    """Bias is in thousandths, and the mean standard error in hundredths."""
    columns = {"bias": bias, "std_error": std_error, "coverage": coverage, "replicates": replicates}
    return pd.DataFrame(columns, index=names)


FIRST = {
    "I, K=16": _table(
        [0.41, 94.19, -1.82, -2.97, 4.76, 0.26],
        [0.93, 107.59, 1.63, 1.63, 4.65, 2.31],
        [0.95, 0.96, 0.95, 0.95, 0.94, 0.93],
    ),
    "I, K=10": _table(
        [-0.36, 110.48, -1.53, -3.27, 4.76, 0.09],
        [1.49, 111.66, 1.6, 1.61, 4.71, 2.36],
        [0.94, 0.95, 0.94, 0.94, 0.95, 0.94],
    ),
    "I, K=8": _table(
        [-0.88, 120.11, -1.76, -3.56, 5.65, -0.34],
        [1.43, 110.91, 1.55, 1.57, 4.69, 2.36],
        [0.93, 0.95, 0.95, 0.94, 0.95, 0.94],
    ),
    "I, K=1": _table(
        [-2.07, 85.12, -1.62, -2.56, 4.07, -0.86],
        [2.14, 113.47, 1.56, 1.56, 4.96, 2.56],
        [0.93, 0.96, 0.96, 0.94, 0.95, 0.94],
    ),
    "II, K=16": _table(
        [2.75, 85.88, -5.41, -6.72, 5.57, 1.81],
        [1.4, 117.93, 3.36, 3.36, 6.6, 3.06],
        [0.93, 0.94, 0.95, 0.95, 0.93, 0.93],
    ),
    "II, K=10": _table(
        [2.18, 103.13, -5.18, -7.87, 7.2, 1.03],
        [2.35, 123.88, 3.24, 3.28, 6.63, 3.11],
        [0.91, 0.95, 0.95, 0.94, 0.93, 0.94],
    ),
    "II, K=8": _table(
        [1.06, 120.41, -5.83, -8.58, 8.81, 0.47],
        [2.23, 122.57, 3.1, 3.13, 6.57, 3.11],
        [0.92, 0.95, 0.95, 0.94, 0.93, 0.93],
    ),
    "II, K=1": _table(
        [-1.81, 73.49, -5.56, -6.65, 8.14, -1.42],
        [3.15, 125.56, 2.93, 2.94, 6.73, 3.3],
        [0.94, 0.94, 0.95, 0.95, 0.94, 0.94],
    ),
    "III, K=16": _table(
        [2.27, 24.25, -1.36, -1.62, 2.1, 0.46],
        [1.4, 99.09, 1.2, 1.2, 4.26, 1.34],
        [0.93, 0.94, 0.93, 0.94, 0.94, 0.93],
    ),
    "III, K=10": _table(
        [1.84, 3.79, -1.29, -1.89, 4.39, -0.83],
        [2.33, 109.11, 1.19, 1.21, 4.27, 1.4],
        [0.91, 0.94, 0.93, 0.94, 0.93, 0.91],
    ),
    "III, K=8": _table(
        [0.6, 15.05, -1.39, -2.03, 5.09, -1.15],
        [2.21, 107.31, 1.16, 1.17, 4.27, 1.42],
        [0.91, 0.94, 0.94, 0.94, 0.93, 0.92],
    ),
    "III, K=1": _table(
        [-4.18, -13.4, -2.05, -2.37, 7.27, -3.0],
        [3.15, 116.04, 1.17, 1.17, 4.3, 1.64],
        [0.93, 0.93, 0.93, 0.95, 0.94, 0.93],
    ),
}
SECOND = {
    "I, K=36": _table(
        [1.1, 54, -3.3, -0.9, -1.7, 2.5],
        [1.1, 110, 2.5, 2.5, 6.3, 2.7],
        [0.93, 0.94, 0.96, 0.94, 0.93, 0.92],
    ),
    "II, K=36": _table(
        [1.5, 170, -3.2, 2.9, -23, 9.1],
        [1.6, 150, 5.0, 5.0, 9.4, 3.4],
        [0.92, 0.94, 0.96, 0.96, 0.92, 0.91],
    ),
}
THIRD = {
    "I, K=16": _table(
        [-4.0, 24, -8.6, NAN, NAN],
        [0.8, 71, 1.8, NAN, NAN],
        [0.93, 0.96, 0.86, 0.94, 0.92],
        [*SHARED, "location", "scale"],
        100,
    ).assign(mean_deviation=[NAN] * 3 + [2.4, 4.0], max_deviation=[NAN] * 3 + [8.8, 9.6]),
    "II, K=16": _table(
        [-7.5, 23, -5.3, NAN, NAN],
        [0.8, 71, 1.8, NAN, NAN],
        [0.81, 0.96, 0.91, 0.90, 0.91],
        [*SHARED, "location", "scale"],
        100,
    ).assign(mean_deviation=[NAN] * 3 + [0.36, 0.11], max_deviation=[NAN] * 3 + [4.3, 0.38]),
}


def report(rows: pd.DataFrame, published: dict[str, pd.DataFrame]) -> None:
    as_paper = rows["case"].str.endswith("paper")
    if as_paper.any():
        ours = harness.summarise(rows[as_paper].assign(case=rows["case"].str[: -len(", paper")]))
        _compare(ours, pd.concat(published, names=["case", "quantity"]).reindex(ours.index))
    if not as_paper.all():
        harness.show_coverage('Coverage of 95% intervals with errors="auto"', rows[~as_paper])
    harness.show_failures(rows)


def _compare(ours: pd.DataFrame, paper: pd.DataFrame) -> None:
    """Each cell is ours, then the paper's. A star marks a disagreement."""
    both = 1 / ours["replicates"] + 1 / paper["replicates"]
    typical = (ours["wald"] + paper["coverage"]) / 2
    bias_gap = (ours["error"] - paper["bias"] / 1000) / (ours["spread"] * np.sqrt(both))
    coverage_gap = (ours["wald"] - paper["coverage"]) / np.sqrt(typical * (1 - typical) * both)
    ratio = 100 * ours["std_error"] / paper["std_error"]

    def beside(mine: pd.Series, theirs: pd.Series, differs: pd.Series) -> pd.Series:
        text = mine + theirs.map(" ({:g})".format) + np.where(differs, " *", "")
        return text.where(theirs.notna())

    plus_minus = harness.plus_minus
    columns = {
        "bias, thousandths": beside(
            plus_minus(ours, "error", 1, 1e-3), paper["bias"], bias_gap.abs() > 3
        ),
        "standard error, hundredths": beside(
            plus_minus(ours, "std_error", 2, 1e-2), paper["std_error"], (ratio - 1).abs() > 0.1
        ),
        "coverage": beside(plus_minus(ours, "wald", 3), paper["coverage"], coverage_gap.abs() > 3),
    }
    for name in ("mean_deviation", "max_deviation"):
        if name in paper:
            mine = plus_minus(ours, name, 2)
            columns[name.replace("_", " ")] = beside(
                mine, paper[name], pd.Series(False, ours.index)
            )
    harness.show(
        'method="gmm", errors="paper": ours ± Monte Carlo error (the paper\'s). * marks a gap of '
        "over 3 joint Monte Carlo errors, or of over 10% in a standard error.",
        pd.DataFrame(columns),
    )
    print(f"\nStandard errors are {ratio.min():.2f} to {ratio.max():.2f} times the paper's.")
