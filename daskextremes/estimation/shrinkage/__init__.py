"""Margins that borrow from their neighbours, from the sites' own records alone.

It is a Max-and-Smooth meta-estimator. Each site's L-moments (`lmoments`) and slopes on time
(`trends`) are noisy estimates, whose errors agree between neighbours (`sampling`). Each has a
regression on the attributes, a spatial field and a nugget (`priors`), and is kriged (`kriging`) in
overlapping `tiles`. `steps` holds the functions that run as tasks, and `margins` their result.
"""
