"""The observations Dataset: its contract, its periods, grids and maxima."""
