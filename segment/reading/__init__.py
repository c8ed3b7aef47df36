"""Turns a file or an array into the `Picture` that a viewer would show. Nothing here imports numba."""
