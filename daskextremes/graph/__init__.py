"""The Dask graph of a fit, with its clusters, progress and checkpoints."""
