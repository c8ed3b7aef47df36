"""Where version 0.1 kept a class that its pickles of smoothed results name."""

from segment.imaging.upsampling import Upsampler as Enlarger

__all__ = ["Enlarger"]
