"""From a picture to its segmentations: fit a model, label with it, refine, colour."""
