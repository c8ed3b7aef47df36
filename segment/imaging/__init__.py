"""Sampling, labelling and reshaping pictures. Nothing here knows of options or of output files."""
