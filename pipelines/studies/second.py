"""The paper's second study: 900 sites, n = 1,000, 36 blocks, thresholds of 90% and 95%."""

from pipelines.studies import harness, published
from pipelines.studies.grids import AUTO_REPLICATES, PAPER, plane_case


def cases() -> list[harness.Case]:
    found = []
    for setting, threshold in [("I", 0.9), ("II", 0.95)]:
        model = {"side": 30, "alpha": 1.0, "shape": 0.2, "threshold": threshold}
        found.append(plane_case(f"{setting}, K=36, paper", 500, **model, **PAPER))
        found.append(plane_case(f"{setting}, K=36, auto", AUTO_REPLICATES, **model))
    return found


if __name__ == "__main__":
    published.report(harness.run("second", cases(), harness.arguments(__doc__)), published.SECOND)
