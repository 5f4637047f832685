"""A fit, and everything computed from it."""
