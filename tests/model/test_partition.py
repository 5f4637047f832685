import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import daskextremes as dx
from daskextremes.geometry.partition import partition
from daskextremes.geometry.points import distances, embed
from tests import samples


@pytest.mark.parametrize(("columns", "rows"), [(10, 10), (20, 20), (30, 30), (35, 35), (40, 15)])
def test_grids_fall_into_the_papers_squares(columns, rows):
    points = samples.grid(columns, rows).to_numpy()
    squares = (points - 1) // 5 @ [1, 100]
    blocks = partition(points, len(points) // 25)
    assert len(set(zip(squares, blocks, strict=True))) == len(points) // 25


@given(sites=st.integers(2, 600), size=st.integers(2, 60), seed=st.integers(0, 99))
def test_sizes_are_even_whatever_the_order(sites, size, seed):
    rng, count = np.random.default_rng(seed), max(1, sites // size)
    points = rng.normal(size=(sites, 2)) * [1, 5]
    blocks, order = partition(points, count), rng.permutation(sites)
    sizes = np.bincount(blocks)
    assert len(sizes) == count and np.ptp(sizes) <= 1
    assert_array_equal(partition(points[order] * 1e3 + 7e6, count), blocks[order])


@pytest.mark.parametrize(("lon", "lat"), [((170, 190), (-10, 10)), ((0, 360), (80, 90))])
def test_blocks_are_compact_across_the_date_line_and_the_pole(lon, lat):
    rng = np.random.default_rng(0)
    sine = rng.uniform(*np.sin(np.radians(lat)), 1600)
    degrees = [(rng.uniform(*lon, 1600) + 180) % 360 - 180, np.degrees(np.arcsin(sine))]
    points = embed(np.column_stack(degrees), True)
    blocks = partition(points, 64)
    widths = [distances(points[blocks == k], points[blocks == k]).max() for k in range(64)]
    assert max(widths) < 0.25 * distances(points, points).max()


def test_distance_on_the_sphere_is_the_chord_in_km():
    points = embed(np.array([[0.0, 0], [90, 0], [-180, 0], [33, 90]]), True)
    assert_allclose(distances(points, points)[0] / 6371.0088, [0, 2**0.5, 2, 2**0.5])


def test_a_region_that_grows_too_large_as_others_join_it_is_refused():
    sites = samples.grid(2001, 1).assign(region=["large"] * 2000 + ["small"])
    values = np.random.default_rng(0).gumbel(size=(12, 2001))
    obs = xr.Dataset({"value": (("time", "site"), values)}, {k: ("site", sites[k]) for k in sites})
    with pytest.raises(dx.InputError, match="2,001 sites in one block"):
        dx.fit(obs, blocks="region")
