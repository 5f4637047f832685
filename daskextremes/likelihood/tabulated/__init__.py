"""The pair likelihood with the margins held, from tables of each family's terms.

Held margins make every value standard Gumbel. A term then depends only on which of the two sites
exceed, on one's level, on the gap between the two, and on the pair's scale a and the family's own
parameters. `cells` sorts the first three into bins, and `tables` holds a spline in the rest for
each bin. So a pass over the data only looks up and adds, whatever the family.
"""
