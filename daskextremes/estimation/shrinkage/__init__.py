"""Margins that borrow from their neighbours, from the sites' own records alone.

It is a Max-and-Smooth meta-estimator, of one series at a time: the yearly extremes, or those of one
month or season. Each site's L-moments (`records`) and slopes on time (`trends`) are noisy
estimates, whose errors agree between neighbours (`sampling`). Each has a regression on the
attributes, a spatial field and a nugget (`priors`), and is kriged (`kriging`) in `tiles`.

The functions that run as tasks are in `overview`, `steps` and `seasons`; `margins` is their result.
"""
