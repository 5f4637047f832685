"""Draw docs/images/gauges.png, the README's map of the 702 gauges' 100-year levels.

pip install bokeh-sampledata  # for the states' outlines
python pipelines/gauges_map.py
"""

from pathlib import Path

from bokeh_sampledata import us_states

import daskextremes as dx

TARGET = Path(__file__).resolve().parents[1] / "docs" / "images" / "gauges.png"


def main() -> None:
    fit = dx.fit(dx.catalog.load("hcdn-annual"))
    figure = fit.plot.return_levels(100)
    axes, bar = figure.axes
    for code, state in us_states.data.items():
        if code not in ("AK", "HI"):
            axes.fill(state["lons"], state["lats"], fc="#e9edf1", ec="white", lw=0.8, zorder=0)
    axes.collections[0].set_sizes([26])
    axes.set(xlim=(-125.5, -66), ylim=(24.5, 49.8))
    axes.set_axis_off()
    credit = "Data: U.S. Geological Survey,\nHCDN-2009, 1950-2021"
    axes.text(0.01, 0.03, credit, transform=axes.transAxes, size=8, color="#566573")
    bar.set_xlabel("daily flow (cubic feet per second)")
    figure.suptitle(
        f"The 100-year flood at {fit.sites.sizes['site']} gauges", size=13, weight="bold"
    )
    figure.set_size_inches(8, 5.3)
    figure.savefig(TARGET, dpi=130)


if __name__ == "__main__":
    main()
