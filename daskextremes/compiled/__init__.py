"""What the Numba kernels are made of: options, machine operations and special functions."""
