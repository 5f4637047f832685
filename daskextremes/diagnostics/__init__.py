"""Checks of a fit against its observations, as numbers."""
