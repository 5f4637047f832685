"""Rain's margins at every duration, from the same shrinking that serves one.

Each working L-moment, and each slope on time, is a polynomial in the log of the duration (`basis`).
A site's estimates at the durations that it has tell of those coefficients (`own_curves`), which are
then kriged as any fields are (`steps`). `margins` is the result, and `ordering` keeps the curves of
its levels from crossing.
"""
