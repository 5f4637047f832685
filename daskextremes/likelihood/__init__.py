"""The censored pair likelihood, as Numba kernels on plain arrays."""
