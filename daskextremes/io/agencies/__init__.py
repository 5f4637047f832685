"""The files and services of particular agencies."""
