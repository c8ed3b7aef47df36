"""Taught models of format 1, which give the labels that they always gave. Nothing here may change."""
