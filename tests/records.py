"""Networks of ordinary records, with their true margins."""

import numpy as np
import pandas as pd
from scipy.special import comb
from scipy.stats import genextreme

import daskextremes as dx
from tests import samples

WINTER = np.cos(2 * np.pi * (np.arange(12)[:, None] + 0.5) / 12)  # 1 at the turn of the year


def fit(obs, *formulas, **options):
    """The levels owe nothing to the dependence's jackknife."""
    return dx.fit(obs, *formulas, **{"errors": "sandwich"} | options)


def annual(sites=20, years=30, seed=0, **margins):
    places = samples.scattered(sites, seed, 100)
    obs = dx.simulate(places, years, alpha=1, phi=10, seed=seed, **margins)
    return obs.assign_coords(time=np.arange(2021 - years, 2021))


def monthly(sites, years, seed, location, scale, shape):
    """Margins that broadcast to (12, sites)."""
    margins = {"location": location, "scale": scale, "shape": shape}
    tiled = {k: np.tile(np.broadcast_to(v, (12, sites)), (years, 1)) for k, v in margins.items()}
    time = pd.date_range(str(2021 - years), periods=12 * years, freq="MS")
    return annual(sites, 12 * years, seed, **tiled).assign_coords(time=time)


def temperatures(seed=0, cycle=11, sites=12, years=50):
    return monthly(sites, years, seed, 20 - cycle * WINTER, 1.5, -0.2)


def sizes(sites, seed=0):
    return np.exp(np.random.default_rng(seed).normal(4, 1, sites))


def floods(sites=20, years=30, seed=0, shape=0.15):
    size = sizes(sites, seed)
    obs = annual(sites, years, seed, location=size, scale=0.35 * size, shape=shape)
    return obs.assign(value=obs["value"].clip(0))


def yearly_level(period, location, scale, shape):
    """By bisection, from months' margins that broadcast to (12, sites)."""
    months = genextreme(*np.broadcast_arrays(-shape, location, scale + 0 * WINTER))
    low, high = months.ppf(1 - 1 / period).max(axis=0), months.ppf(1 - 0.01 / period).max(axis=0)
    for _ in range(50):
        middle = (low + high) / 2
        rises = months.cdf(middle).prod(axis=0) < 1 - 1 / period
        low, high = np.where(rises, middle, low), np.where(rises, high, middle)
    return low


def lmoments(series):
    """Mean, L-scale, L-skewness and L-kurtosis, as averages over all subsamples."""
    ordered = np.sort(series[np.isfinite(series)])
    size, below = len(ordered), np.arange(len(ordered))
    found = [
        sum(
            (-1) ** k * comb(r, k) * (comb(below, r - k) * comb(size - 1 - below, k)) @ ordered
            for k in range(r + 1)
        )
        / ((r + 1) * comb(size, r + 1))
        for r in range(4)
    ]
    return np.array([*found[:2], found[2] / found[1], found[3] / found[1]])


def covers(levels, truth):
    return ((levels["lower"] < truth) & (truth < levels["upper"])).values


def with_values(obs, values):
    return obs.assign(value=obs["value"].copy(data=values))


def flat(summary):
    return " ".join(summary.split())
