"""Depth-duration-frequency curves: their record and store, their levels, and design storms."""
