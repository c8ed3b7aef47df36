"""Measuring labels: their areas, their separate objects and their outlines."""
