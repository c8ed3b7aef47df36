"""Connected regions: superpixels, merged for as long as people would likely see no border between them."""
