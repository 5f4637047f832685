"""Who is above the threshold when, and the bookkeeping of pairs where neither site is.

Censored values are the many. So counts and scores are taken over all pairs, and then the few
sites that exceed or are missing are taken out again.
"""

from daskextremes.arrays import Floats, Ints
from daskextremes.compiled.intrinsics import Pointer, ahead, start_of
from daskextremes.compiled.jit import helper, kernel
from daskextremes.compiled.quads import load, store
from daskextremes.dependence import buffers as b
from daskextremes.dependence.buffers import Pass
from daskextremes.likelihood.chain import add_multiple, fill


@kernel
def arrange(
    values: Floats, thresholds: Floats, times: Ints, listed: Ints, ends: Ints, exceedances: Floats
) -> int:
    """For each of `times`, list the sites that exceed, then the censored, then the missing.

    `ends` (times, 2) takes where the first two runs end, and `exceedances` the values of the
    first, time after time. Returns their number. One element past each list may be overwritten.
    """
    sites, found = len(thresholds), 0
    limit, kept = start_of(thresholds), start_of(exceedances)
    for step in range(len(times)):
        row, out = (
            ahead(start_of(values), times[step] * sites),
            ahead(start_of(listed), step * sites),
        )
        count = 0
        for site in range(sites):  # writes that a later one undoes are cheaper than branches
            out[count], kept[found + count] = site, row[site]
            count += row[site] > limit[site]
        found += count
        start_of(ends)[2 * step] = count
        for site in range(sites):
            out[count] = site
            count += row[site] <= limit[site]
        start_of(ends)[2 * step + 1] = count
        if count < sites:
            for site in range(sites):
                out[count] = site
                count += row[site] != row[site]
    return found


@helper
def count_censored(on: Pass, listed: Pointer, ends: Pointer, times: int, paired: bool) -> bool:
    """Fill in `on.counts` for one class, and say whether any value is censored."""
    d, counts = on.sites, on.counts
    fill(counts, d * d, 0.0)
    censoring = False
    for time in range(times):
        censoring |= ends[2 * time] < ends[2 * time + 1]
    if not censoring:
        return False
    for time in range(times):
        sites, above, present = ahead(listed, time * d), ends[2 * time], ends[2 * time + 1]
        for k in range(above + d - present):
            i = sites[k if k < above else k - above + present]
            row = ahead(counts, i * d)
            row[i] += 1.0
            if paired:
                for other in range(min(k, above)):
                    row[sites[other]] += 1.0
                for other in range(present, k - above + present):
                    row[sites[other]] += 1.0
    for i in range(d):
        for j in range(i + 1, d):
            either = counts[i * d + i] + counts[j * d + j] - counts[i * d + j] - counts[j * d + i]
            counts[i * d + j] = (times - either) * on.linked[i * d + j]
        counts[i * d + i] = times - counts[i * d + i]
    return True


@helper
def start_scores(on: Pass, censoring: bool) -> None:
    """Total each site's censored pairs, once the class's have been evaluated."""
    work, d = on.work, on.sites
    if not censoring:
        fill(on.censored, 3 * d * d, 0.0)
    for kind in range(3):
        totals, matrix = (
            ahead(work, b.ROW_SLOPE + kind * b.STRIDE),
            ahead(on.censored, kind * d * d),
        )
        fill(totals, d, 0.0)
        for i in range(d):
            matrix[i * d + i] = 0.0
            add_multiple(totals, 1.0, ahead(matrix, i * d), d)
    work[b.ROW_A + d] = work[b.ROW_OMEGA + d] = 0.0
    for i in range(d):
        work[b.SEEN + i] = work[b.SUMS + 4 * i]
        work[b.ROW_A + d] += 0.5 * work[b.ROW_A + i]
        work[b.ROW_OMEGA + d] += 0.5 * work[b.ROW_OMEGA + i]


@helper
def censored_scores(on: Pass, listed: Pointer, above: int, present: int) -> tuple[float, float]:
    """Set one time's SITE_SCORE where it does not exceed.

    Returns the slopes of its censored pairs in log a and in omega.
    """
    work, d = on.work, on.sites
    for k in range(present, d):
        fill(ahead(work, b.SITE_SCORE + 4 * listed[k]), 4, 0.0)
    if above == present:
        return 0.0, 0.0
    d_a, d_omega = work[b.ROW_A + d], work[b.ROW_OMEGA + d]
    for site in range(d):
        work[b.TIME_SLOPE + site] = work[b.ROW_SLOPE + site]
    for k in range(above + d - present):
        i = listed[k if k < above else k - above + present]
        add_multiple(ahead(work, b.TIME_SLOPE), -1.0, ahead(on.censored, i * d), d)
        with_a, with_omega = ahead(on.censored, (d + i) * d), ahead(on.censored, (2 * d + i) * d)
        twice_a = twice_omega = 0.0  # pairs of two such sites have been taken out twice
        for earlier in range(k):
            j = listed[earlier if earlier < above else earlier - above + present]
            twice_a += with_a[j]
            twice_omega += with_omega[j]
        d_a += twice_a - work[b.ROW_A + i]
        d_omega += twice_omega - work[b.ROW_OMEGA + i]
    for k in range(above, present):
        site = listed[k]
        so_far = work[b.SUMS + 4 * site]
        slope = work[b.TIME_SLOPE + site] + (so_far - work[b.SEEN + site])
        work[b.SEEN + site] = so_far
        store(work, b.SITE_SCORE + 4 * site, slope * load(work, b.S_GRADIENT + 4 * site))
    return d_a, d_omega
