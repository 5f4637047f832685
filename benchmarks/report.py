"""The time and size of the atlas, and how soon it opens and answers a click in Chromium.

    python benchmarks/report.py analyse grid stations [--keep FOLDER]

`analyse` is that whole command on the 702 gauges. `grid` and `stations` time the command
`report` on 100,000 sites and 60 years, tiled from a small simulation. Fits in the kept folder
are used again.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr
from release import GAUGES

import daskextremes as dx
from daskextremes.api.simulation import grid_sites

sys.path.append(str(Path(__file__).resolve().parents[1]))
from pipelines.manual import QUIET_CHROMIUM

ROWS, COLUMNS, TILE, YEARS = 250, 400, 25, 60


def tiled_grid() -> xr.Dataset:
    tile = dx.simulate(grid_sites(TILE, TILE), YEARS, alpha=1, phi=4, shape=0.1, seed=1)["value"]
    values = np.tile(tile.values.reshape(YEARS, TILE, TILE), (1, ROWS // TILE, COLUMNS // TILE))
    lat, lon = 35 + 0.05 * np.arange(ROWS), 0.0625 * np.arange(COLUMNS)
    wetness = np.exp(0.5 * np.sin(lon / 2) * np.cos(lat[:, None] / 1.5))
    coords = {"time": np.arange(1961, 1961 + YEARS), "lat": lat, "lon": lon}
    rain = xr.DataArray(wetness * (40 + 10 * values), coords, attrs={"units": "mm"})
    return dx.read(rain.to_dataset(name="rain"))


def stations() -> xr.Dataset:
    """The same cells as points, with names as long as gauges have."""
    cells = tiled_grid().reset_coords()[["value", "lon", "lat"]]
    return cells.assign_coords(site=[f"{number:011}" for number in range(ROWS * COLUMNS)])


LARGE = {"grid": tiled_grid, "stations": stations}
# Milliseconds from a click at this place until the frame that answers it has been painted.
CLICK = """async ([clientX, clientY]) => {
    const started = performance.now();
    const click = new MouseEvent("click", { clientX, clientY, bubbles: true });
    document.getElementById("map").dispatchEvent(click);
    await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
    return performance.now() - started;
}"""


def measure(case: str, folder: Path) -> None:
    saved, page = folder / f"{case}.zarr", folder / f"{case}.html"
    words = ["report", saved, "--out", page]
    if case == "analyse":
        words = ["analyse", GAUGES[0], "--sites", GAUGES[1], "--out", folder / case, "--quiet"]
        page = folder / case / "report.html"
    elif not saved.exists():
        dx.fit(LARGE[case]()).save(saved)
    command = [sys.executable, "-m", "daskextremes", *words, "--overwrite"]
    before, started = os.times(), time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    wall, cpu = time.perf_counter() - started, sum(os.times()[2:4]) - sum(before[2:4])
    opening, click = browse(page)
    print(
        f"{case:<9} {wall:5.1f} s wall {cpu:5.1f} s CPU {page.stat().st_size / 1e6:5.1f} MB; "
        f"opens in {opening:.1f} s; slowest of 20 clicks {click:.3f} s"
    )


def browse(report: Path) -> tuple[float, float]:
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        chromium = shutil.which("chromium")
        page = playwright.chromium.launch(executable_path=chromium, args=QUIET_CHROMIUM).new_page()
        started = time.perf_counter()
        page.goto(report.resolve().as_uri())
        page.wait_for_selector("#rows tr")
        page.evaluate("new Promise((done) => requestAnimationFrame(() => setTimeout(done)))")
        opening, box = time.perf_counter() - started, page.locator("#map").bounding_box()
        rng, clicks = np.random.default_rng(0), []
        while len(clicks) < 20:  # of those that land on another site
            before, (across, down) = page.inner_text("#site-id"), rng.uniform(0.3, 0.7, 2)
            place = [box["x"] + across * box["width"], box["y"] + down * box["height"]]
            seconds = page.evaluate(CLICK, place) / 1000
            clicks += [seconds] * (page.inner_text("#site-id") != before)
    return opening, max(clicks)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="+", choices=["analyse", *LARGE])
    parser.add_argument("--keep", type=Path, help="a folder for the fits and reports")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = args.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        for case in args.cases:
            measure(case, folder)


if __name__ == "__main__":
    main()
