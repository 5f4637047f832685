"""The GEV parameters at any places and times, and the uncertainty of functions of them."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from daskextremes.arrays import Flags, Floats
from daskextremes.errors import InputError
from daskextremes.results.record import Record
from daskextremes.results.shrunk_prediction import ShrunkPrediction, posterior_at
from daskextremes.results.targets import Places, Year, blending

_CHUNK_NUMBERS = 1_000_000


class Prediction:
    """`gev` is (rows, places, 3): location, log scale and shape, of the negatives for minima.

    `covariates` are those on time, as (rows, 1).
    """

    def __init__(
        self,
        record: Record,
        places: Places,
        covariates: dict[str, Any],
        rows: int,
        strict: bool = True,
    ) -> None:
        """Unless `strict`, a missing covariate gives NaN rather than an InputError."""
        self.record, self.places = record, places
        layout, block = record.layout, places.block
        values = record.model.values(covariates | places.covariates, rows, len(block))
        # A gauge that never had a covariate in some month gets no estimate; the others keep theirs.
        refused = ~np.isfinite(values) & ~_never_seen(record, places)[:, None]
        if strict and refused.any():
            _, place, column = np.argwhere(refused)[0]
            raise InputError(
                f"The column {record.model.columns[column].label} has no value at site "
                f"{places.names[place]}: a covariate is missing, out of range or a new category."
            )
        frame = record.by_block.origin[block], record.by_block.knots[block]
        shared, raw, site = layout.spread(values, places.coordinates, *frame)
        transform = record.by_block.transform[block]
        regional = (raw.transpose(1, 0, 2) @ transform).transpose(1, 0, 2)
        # A transformed column belongs to the GEV parameter of the raw ones that it is made from.
        regional_part = (layout.parts[1][:, None] * (transform != 0)).max(axis=1, initial=0)
        parts = [
            np.broadcast_to(p, (len(block), p.shape[-1]))
            for p in (layout.parts[0], regional_part, layout.parts[2])
        ]
        # (rows, places, 3, columns), without the dependence's
        self.jacobian = np.concatenate([shared, regional, site], axis=2)[:, :, None, :] * (
            np.hstack(parts)[:, None, :] == np.arange(3)[:, None]
        )
        coefficients = self._gathered("coefficient")
        count = self.jacobian.shape[-1]
        self.gev = np.einsum("rspc,sc->rsp", self.jacobian, coefficients[:, :count])
        for columns, nulls, part in [
            (raw, record.by_block.nulls[block], layout.parts[1]),
            (site, record.by_site.nulls[places.nearest], layout.parts[2]),
        ]:
            if nulls.any():  # where the data never went, there is no estimate
                size = np.einsum("rsc,scn->rsn", np.abs(columns), np.abs(nulls))
                unseen = np.abs(np.einsum("rsc,scn->rsn", columns, nulls)) > 1e-5 * size
                self.gev[unseen @ (part[:, None] == np.arange(3))] = np.nan
        if coefficients.shape[1] > count:
            self._unstandardise(*coefficients[:, count:].T)

    def _unstandardise(self, centre: Floats, log_spread: Floats) -> None:
        spread, extra = np.exp(log_spread), np.zeros((*self.gev.shape, 2))
        self.gev[:, :, 0] *= spread
        self.jacobian[:, :, 0] *= spread[:, None]
        extra[:, :, 0, 0], extra[:, :, 0, 1], extra[:, :, 1, 1] = 1, self.gev[:, :, 0], 1
        self.jacobian = np.concatenate([self.jacobian, extra], axis=3)
        self.gev[:, :, 0] += centre
        self.gev[:, :, 1] += log_spread

    def _gathered(self, kind: str) -> Floats:
        record, places = self.record, self.places
        shared = np.tile(
            getattr(record.shared, kind)[record.model.dependence.count :], (len(places.block), 1)
        )
        block, site = (
            getattr(record.by_block, kind)[places.block],
            getattr(record.by_site, kind)[places.nearest],
        )
        return np.hstack([shared, block, site])

    def moved(self, step: Floats) -> Floats:
        """The GEV as (..., rows, places, 3), after (..., places, coefficients) steps."""
        return self.gev + np.einsum("rspc,...sc->...rsp", self.jacobian, step)

    @cached_property
    def covariance(self) -> Floats:
        """Of the coefficients, as (places, coefficients, coefficients)."""
        record, places, count = self.record, self.places, self.jacobian.shape[-1]
        first = record.by_site.covariance.shape[2] - count  # the dependence's come first
        lower, end = np.zeros((len(places.block), count, count)), 0
        for rows in (
            record.shared.covariance[None, first:],
            record.by_block.covariance[places.block],
            record.by_site.covariance[places.nearest],
        ):
            start, end = end, end + rows.shape[1]
            lower[:, start:end, :end] = rows[:, :, first:]
        return np.tril(lower) + np.tril(lower, -1).swapaxes(1, 2)

    def uncertainty(self, gradient: Floats) -> Floats:
        """The standard error, bias and shift of (quantities, places), by the delta method.

        The last axis of `gradient` runs over the coefficients.
        """
        record, places = self.record, self.places
        first = record.model.dependence.count
        end = len(record.shared.covariance) - first
        shared = gradient[:, :, :end]
        variance = ((shared @ record.shared.covariance[first:, first:]) * shared).sum(axis=2)
        for rows in (
            record.by_block.covariance[places.block],
            record.by_site.covariance[places.nearest],
        ):
            start, end = end, end + rows.shape[1]
            doubled = gradient[:, :, :end] * np.where(np.arange(end) < start, 2, 1)
            reached = np.einsum("qsi,sij->qsj", gradient[:, :, start:end], rows[:, :, first:])
            variance += (reached * doubled).sum(axis=2)
        moves = [(gradient * self._gathered(kind)).sum(axis=2) for kind in ("bias", "shift")]
        return np.array([np.sqrt(np.maximum(variance, 0)), *moves])


def _never_seen(record: Record, places: Places) -> Flags:
    """The fitted sites whose record lacks a covariate on time and site in a whole period."""
    lacking = np.zeros(len(places.names), dtype=bool)
    for name, values in places.covariates.items():
        if not places.new and name in record.sample and record.sample[name].ndim == 2:
            own = record.sites[name].values.reshape(-1, len(record.coordinates))[:, places.nearest]
            lacking |= np.isnan(values.astype(float)).any(axis=0) & np.isnan(own).any(axis=0)
    return lacking


AnyPrediction = Prediction | ShrunkPrediction


def predict(
    record: Record, places: Places, covariates: dict[str, Any], rows: int, strict: bool = True
) -> AnyPrediction:
    """The margins of any fit. The arguments are those of `Prediction`."""
    if record.shrunk is None:
        return Prediction(record, places, covariates, rows, strict)
    posterior = posterior_at(record.shrunk, record.model, places)
    return ShrunkPrediction(posterior, record.model, covariates, rows, strict)


def over_places(
    record: Record,
    places: Places,
    year: Year,
    compute: Callable[[AnyPrediction], Floats],
    blend: bool = False,
) -> Floats:
    """What `compute` gives, with the places on its last axis, a chunk of places at a time."""
    count = len(places.names)
    if blend:
        places, owner, shares = blending(record, places)
    chunks = in_chunks(record, places, year.rows)
    results = [compute(predict(record, chunk, year.covariates, year.rows)) for chunk in chunks]
    values = np.concatenate(results, axis=-1)
    if blend:
        return np.add.reduceat(values * shares, np.searchsorted(owner, np.arange(count)), axis=-1)
    return values


def in_chunks(record: Record, places: Places, rows: int) -> Iterator[Places]:
    """Few enough places at a time that a `Prediction` of so many rows stays small."""
    if record.shrunk is None:
        columns = record.by_site.covariance.shape[2]
        size = max(1, _CHUNK_NUMBERS // (columns * (columns + 3 * rows)))
    else:  # many, since each chunk solves anew the tiles that it touches
        size = max(1, _CHUNK_NUMBERS // ((3 + len(record.shrunk.terms.kind)) * (2 + rows)))
    return (places.take(slice(start, start + size)) for start in range(0, len(places.names), size))
