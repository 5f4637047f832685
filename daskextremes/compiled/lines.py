"""A vector of sixteen single-precision floats, which fill one line of the processor's cache."""

from typing import Any, TypeAlias

import numpy as np
from numba import types

from daskextremes.arrays import Floats
from daskextremes.compiled.vectors import VectorType, copier, loader

Single: TypeAlias = np.float32
Line: TypeAlias = Any
LINE = 16
_LINE = VectorType(types.float32, LINE)
splat_line, load_line = copier(_LINE, types.float32), loader(_LINE)
splat_quarter_line = copier(VectorType(types.float32, LINE // 4), types.float32)
splat_four_lines = copier(VectorType(types.float32, 4 * LINE), types.float32)


def aligned_zeros(shape: tuple[int, ...]) -> Floats:
    """Singles that start on a line, and are followed by a line of zeros that may be read."""
    size = int(np.prod(shape))
    room = np.zeros(size + 2 * LINE, np.float32)
    return room[-room.ctypes.data // 4 % LINE :][:size].reshape(shape)
