"""Strokes as people make them: finding their files, reading their paint, and naming their classes."""
