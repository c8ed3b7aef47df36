"""Measurements. Run each module from the top of the checkout: `python -m benchmarks.NAME`."""
