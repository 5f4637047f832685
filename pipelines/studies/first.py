"""The paper's first study: 400 sites, n = 1,000, three settings, and 16, 10, 8 or 1 blocks."""

from pipelines.studies import harness, published
from pipelines.studies.grids import PAPER, plane_case

SETTINGS = {"I": (0.8, 0.2, 0.8), "II": (1.0, 0.2, 0.9), "III": (1.0, -0.2, 0.9)}


def cases() -> list[harness.Case]:
    found = []
    for setting, (alpha, shape, threshold) in SETTINGS.items():
        model = {"side": 20, "alpha": alpha, "shape": shape, "threshold": threshold}
        for count, blocks in [(16, 16), (10, "tenth"), (8, 8), (1, 1)]:
            name, replicates = f"{setting}, K={count}", 500 if count > 1 else 100
            found.append(plane_case(f"{name}, paper", replicates, blocks=blocks, **model, **PAPER))
        found.append(plane_case(f"{setting}, K=16, auto", 1000, **model))
    return found


if __name__ == "__main__":
    published.report(harness.run("first", cases(), harness.arguments(__doc__)), published.FIRST)
