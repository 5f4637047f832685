"""The variables of a pair term, for families whose derivatives come from jets."""

from collections.abc import Callable
from typing import Any

from daskextremes.compiled.jets import Jet
from daskextremes.compiled.tracing import Inputs, Scalar, traced
from daskextremes.dependence import terms as b

# The two sites' values on the log-Fréchet scale, log a, and the family's own parameter.
T1, T2, LOG_A, OWN = range(4)

_ROWS: dict[tuple[int, ...], int] = {
    (T1,): b.F1,
    (T2,): b.F2,
    (LOG_A,): b.FA,
    (T1, T1): b.F11,
    (T1, T2): b.F12,
    (T2, T2): b.F22,
    (T1, LOG_A): b.F1A,
    (T2, LOG_A): b.F2A,
    (LOG_A, LOG_A): b.FAA,
    (OWN,): b.FX,
    (T1, OWN): b.F1X,
    (T2, OWN): b.F2X,
    (LOG_A, OWN): b.FAX,
    (OWN, OWN): b.FXX,
}


def pair_terms(formula: Callable[[Inputs, Inputs], Jet]) -> Any:
    """``loop(terms, count, constants)`` for kernels, from ``log g = formula(term, constants)``."""

    def outputs(term: Inputs, constants: Inputs) -> dict[int, Scalar]:
        log_g = formula(term, constants)
        has_own = (OWN,) in log_g.derivatives
        rows = {row: log_g[key] for key, row in _ROWS.items() if has_own or OWN not in key}
        return {b.F: log_g.value, **rows}

    return traced(outputs)
