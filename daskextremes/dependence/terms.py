"""The two buffers through which the likelihood's sweep talks to a family's compiled `evaluate`.

``evaluate(buffer, count, case, constants)`` works on `count` columns of a buffer. A quantity's name
is its row's offset, so ``terms[T1 + k]`` belongs to term k. Because the offsets are fixed when the
code is compiled, the compiler can see that no two rows overlap, and vectorises the loops.
"""

from collections.abc import Iterator

# What a family is asked for: its transform of cells, or terms by which sites pass the threshold.
CELLS, NEITHER, FIRST, BOTH = range(4)

MAX_FAMILY_PARAMETERS = 2
MAX_CHANNELS = 16
SCRATCH_ROWS = 48

# Cells are values and thresholds, TILE to a buffer. In: the log-Fréchet value T. Out: the value s
# on the family's own scale, exp(-s), ds/dt, d2s/dt2, and log |ds/dt| with its two derivatives.
# A family may also fill rows from CHANNELS on, and gets them back with each term.
TILE = 64
Z, XI, INVERSE_SCALE, T, T_Z, T_XI, T_XIXI = range(0, 7 * TILE, TILE)
S, E, S_T, S_TT, LOG_SLOPE, LOG_SLOPE_T, LOG_SLOPE_TT, CHANNELS = range(16 * TILE, 24 * TILE, TILE)
# Three rows each, for the sweep alone: sums over dense terms, and the gradients of s and log ds/dy.
SUMS, GRADIENT, DENSITY = range(7 * TILE, 16 * TILE, 3 * TILE)

# A term is a pair of cells. A buffer of them is evaluated once it holds BATCH, so that it stays in
# the processor's cache. It is padded to a multiple of LANES, to spare a scalar remainder.
BATCH, LANES = 192, 8
STRIDE = BATCH + 64 + LANES


def _rows(first: int, count: int) -> Iterator[int]:
    return ((first + row) * STRIDE for row in range(count))


# In: each cell's s and exp(-s), and the pair's scale a. Under FIRST, only cell 1 exceeds.
T1, T2, E1, E2, A = _rows(0, 5)
# Out: log g without the Jacobians ds/dy, and its derivatives in the two values of s.
F, F1, F2, F11, F12, F22 = _rows(5, 6)
# Out, for each input: the derivative in it, and the mixed ones with each s and with each input up
# to itself. The first input is log a, and the family's own parameters follow, INPUT_STRIDE apart.
FA, F1A, F2A, FAA = _rows(11, 4)
INPUT_STRIDE = (4 + MAX_FAMILY_PARAMETERS) * STRIDE
# The first parameter of a family, x, by name.
FX, F1X, F2X, FAX, FXX = (FA + INPUT_STRIDE + row * STRIDE for row in range(5))

SCRATCH = FA + (1 + MAX_FAMILY_PARAMETERS) * INPUT_STRIDE
CHANNELS1 = SCRATCH + SCRATCH_ROWS * STRIDE
CHANNELS2 = CHANNELS1 + MAX_CHANNELS * STRIDE
TERMS_SIZE = CHANNELS2 + MAX_CHANNELS * STRIDE
