"""Files and arrays in, the `Picture` that an image viewer would show out. Nothing here imports numba."""
