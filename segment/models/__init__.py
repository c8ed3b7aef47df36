"""Classes that exist before an image is labelled, and the ways to come by them."""
