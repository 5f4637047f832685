import subprocess
import sys
from dataclasses import replace

import matplotlib.figure
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import collections, colors
from matplotlib.path import Path

import daskextremes as dx
from daskextremes.cli import main
from daskextremes.presentation.outlines import outlines_within
from tests.kinds import fit_of


def painted(figure, panel=0):
    return figure.axes[panel].collections[-1]


def colour_at(mesh, x, y):
    """That of the one cell whose outline holds the point."""
    inside = [outline.contains_point((x, y)) for outline in mesh.get_paths()]
    assert sum(inside) == 1
    return mesh.get_array().ravel()[np.argmax(inside)]


def test_stations_are_points_at_their_own_levels():
    fit = fit_of("trend")
    figure = fit.plot.return_levels(50, at={"year": 2050})
    levels = fit.return_levels(50, at={"year": 2050}).squeeze().to_dataframe()
    points = painted(figure)
    drawn = sorted(zip(*points.get_offsets().T, points.get_array(), strict=True))
    np.testing.assert_allclose(drawn, levels.sort_values(["x", "y"])[["x", "y", "level"]])
    assert figure.get_suptitle() == "50-year level (year 2050)"
    assert figure.axes[0].get_aspect() == 1
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_a_grid_across_the_date_line_is_one_raster_with_its_holes():
    fit = fit_of("date line grid")
    figure = fit.plot.return_levels(100)
    mesh, (axes, bar) = painted(figure), figure.axes
    west, east = axes.get_xlim()
    assert (west % 360, east - west) == (140, 80)
    assert axes.get_aspect() == pytest.approx(2**0.5)
    assert bar.get_xlabel() == "return level (mm)"
    for cell in fit.return_levels(100).to_dataframe().itertuples():
        assert colour_at(mesh, (cell.lon - west) % 360 + west, cell.lat) == cell.level
    assert colour_at(mesh, west + 15, 40) is np.ma.masked


def test_a_projected_grid_is_drawn_in_its_true_place():
    fit = fit_of("projected grid")
    mesh = painted(fit.plot.margins("location"))
    # Just inside a corner of the cell at x = 300 and y = 100 km, and just across its edge.
    for east, north, cell in [(345, 55, "r1c3"), (355, 55, "r1c4"), (-45, 345, "r3c0")]:
        lon, lat = 10 + (east + 0.3 * north) / 75, 47 + (north - 0.3 * east) / 111
        assert colour_at(mesh, lon, lat) == fit.margins(cell)["location"].item()


def test_a_grid_around_the_pole_is_drawn_in_its_own_axes():
    fit = fit_of("projected grid")
    record = fit._record
    east, north = record.sites["grid_column"] - 1.6, record.sites["grid_row"] - 1.4
    polar = {"lon": np.degrees(np.arctan2(north, east)), "lat": 90 - np.hypot(east, north)}
    figure = dx.Fit(replace(record, sites=record.sites.assign_coords(polar))).plot.margins()
    assert figure.axes[0].get_xlabel() == "x (km)"
    assert colour_at(painted(figure), 300, 100) == fit.margins("r1c3")["location"].item()


def test_only_a_map_of_the_globe_has_outlines():
    def lines(kind):
        drawn = fit_of(kind).plot.blocks().axes[0].collections
        return sum(len(c.get_segments()) for c in drawn if type(c) is collections.LineCollection)

    assert lines("projected grid") > 0
    assert lines("plain") == 0


@pytest.mark.parametrize(
    ("limits", "land", "sea"),
    [
        (((-12, 3), (48, 56)), [(-8, 53), (-1, 52), (2.9, 48.1)], [(-5, 53.6), (-11.9, 48.1)]),
        (((170, 200), (60, 72)), [(175, 67), (184, 67), (199, 69)], [(185, 61), (190, 70)]),
        (((-190, -160), (60, 72)), [(-185, 67), (-176, 67)], [(-175, 61)]),
        (((20, 21), (10, 11)), [(20.01, 10.01), (20.99, 10.99)], []),
    ],
)
def test_land_lies_where_it_should(limits, land, sea):
    outlines = outlines_within(limits, 0.01)
    covered = [any(Path(ring).contains_point(p) for ring in outlines.land) for p in land + sea]
    assert covered == [True] * len(land) + [False] * len(sea)
    for line in outlines.coasts:  # the data are cut at the date line, and that is no coast
        assert not ((line[1:, 0] % 360 == 180) & (line[:-1, 0] % 360 == 180)).any()


def test_new_places_on_a_grid_are_points():
    places = pd.DataFrame({"lon": [179.0, -179.0], "lat": [40.0, 41.0]})
    points = painted(fit_of("date line grid").plot.return_levels(sites=places))
    assert isinstance(points, collections.PathCollection)
    assert np.ptp(points.get_offsets()[:, 0]) == 2


def test_a_new_grid_is_a_raster_that_is_blank_far_from_the_gauges():
    fit = dx.fit(dx.example())
    grid = xr.Dataset(coords={"latitude": [52.0, 52.5, 53.0], "longitude": np.arange(-4.0, 9)})
    levels = fit.return_levels(100, sites=grid).squeeze()
    mesh = painted(fit.plot.return_levels(100, sites=grid))
    assert colour_at(mesh, -3.4, 52.7) == levels["level"].sel(longitude=-3, latitude=52.5).item()
    assert mesh.get_array().count() == (~levels["outside_network"]).sum() < 20
    assert painted(fit.plot.map(levels["upper"])).get_array().count() == 3 * 13


def test_the_colour_scale_suits_the_values():
    fit = fit_of("plain")
    like = xr.DataArray(np.zeros(24), {"site": fit.sites["site"].values})
    flows = np.geomspace(10, 1e5, 24)
    for values, norm in [
        (flows, colors.LogNorm),
        (flows - 500, colors.SymLogNorm),
        (np.linspace(-20, 20, 24), colors.Normalize),
        (np.linspace(270, 300, 24), colors.Normalize),
    ]:
        assert type(painted(fit.plot.map(like + values)).norm) is norm


def test_margins_have_a_panel_for_each_month_only_if_they_vary():
    fit = fit_of("monthly")
    figure, july = fit.plot.margins("location"), fit.margins()["location"].sel(month=7)
    assert [axes.get_title() for axes in figure.axes[:12:6]] == ["Jan", "Jul"]
    np.testing.assert_allclose(painted(figure, 6).get_array(), np.sort(july))
    assert len(fit.plot.margins("shape").axes) == 2


def test_blocks_differ_in_colour_and_lost_ones_have_none():
    assert len(set(painted(fit_of("plain").plot.blocks()).get_array())) == 3
    crosses, points = fit_of("partial").plot.blocks().axes[0].collections
    assert len(crosses.get_offsets()) == len(points.get_offsets()) == 8


@pytest.mark.parametrize("kind", ["inverted", "local covariate"])
def test_checks_draw_their_diagnostics(kind):
    plot, data = fit_of(kind).plot, fit_of(kind).diagnostics
    tops = [bar.get_y() + bar.get_height() for bar in plot.pit(8).axes[0].containers[0]]
    np.testing.assert_allclose(tops, data.pit(8)["density"])
    series = plot.extremal_coefficient().axes[0].containers
    drawn = np.concatenate([points[0].get_ydata() for points in series]).astype(float)
    np.testing.assert_allclose(drawn, data.extremal_coefficient()["estimate"])
    curve, *points = (line.get_ydata() for line in plot.return_curve().axes[0].lines)
    np.testing.assert_allclose(curve, data.return_curve()["level"])
    np.testing.assert_allclose(np.concatenate(points), data.return_curve()["observed"])
    top = plot.quantiles().axes[0].lines[-1].get_ydata()
    np.testing.assert_allclose(top, data.quantiles()["fitted"][-1, :, 0])
    alphas = plot.block_estimates().axes[0].lines[1].get_ydata()
    np.testing.assert_allclose(alphas, np.sort(fit_of(kind).blocks["alpha"]))


def test_figures_need_no_display_and_leave_matplotlib_as_it_was(tmp_path):
    fit_of("two sites").save(tmp_path / "fit.zarr")
    script = """
import sys, daskextremes as dx
fit = dx.load("fit.zarr")
fit.diagnostics.pit()
assert "matplotlib" not in sys.modules
import matplotlib
matplotlib.rcParams["backend"] = "TkAgg"
before = dict(matplotlib.rcParams)
fit.plot.blocks().savefig("blocks.png")
assert "matplotlib.pyplot" not in sys.modules and dict(matplotlib.rcParams) == before
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert (tmp_path / "blocks.png").stat().st_size > 1000


def test_results_go_back_on_the_grid(tmp_path):
    fit = fit_of("projected grid")
    levels = fit.return_levels([10, 100])
    grid = fit.to_grid(levels)
    assert grid["level"].dims == ("period", "y", "x")
    assert grid["level"].sel(period=100, x=300, y=100) == levels["level"].sel(
        period=100, site="r1c3"
    )
    alone = fit.to_grid(levels["level"])
    assert alone["crs"].attrs["grid_mapping_name"] == "lambert_conformal_conic"
    assert set(fit.to_grid(fit.sites["block"]).values.ravel()) == set(fit.blocks.index)
    fit.save(tmp_path / "fit.zarr")
    saved, out = str(tmp_path / "fit.zarr"), str(tmp_path / "levels.nc")
    assert main(["levels", saved, "--period", "100", "--out", out]) == 0
    with xr.open_dataset(out) as opened:
        mesh = opened["level"].plot(ax=matplotlib.figure.Figure().subplots())
    np.testing.assert_allclose(mesh.get_array(), alone.sel(period=100))


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        (lambda fit: fit.plot.margins("mean"), "parameter must be"),
        (lambda fit: fit.plot.return_levels([10, 100]), "one number"),
        (lambda fit: fit.plot.map(fit.margins()), "one variable over site"),
        (lambda fit: fit.plot.map(fit.sites["block"]), "takes numbers"),
        (lambda fit: fit.plot.map(fit.simulate(30)["value"]), "select along time"),
        (lambda fit: fit.to_grid(fit.margins()), "did not come from a grid"),
        (lambda fit: fit.to_grid(fit.params), "over site"),
    ],
)
def test_bad_requests(request_, message):
    with pytest.raises(dx.InputError, match=message):
        request_(fit_of("plain"))
