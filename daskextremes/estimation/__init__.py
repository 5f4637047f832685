"""Block fits and the estimators that merge them, as functions of arrays."""
