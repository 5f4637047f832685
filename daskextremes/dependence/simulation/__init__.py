"""Exact draws of max-stable fields."""
