"""Smith's (1990) process: Brown-Resnick with alpha fixed at 2.

Its storms have the shape of a normal density, whose variance along each axis is phi^2 / 2.
"""

from daskextremes.dependence.brown_resnick import BrownResnick


class Smith(BrownResnick):
    smoothness = 2.0


FAMILY = Smith()
