"""Distances, blocks and formulas in, each block's design out."""
