"""Decodes TIFF, whole or by window. The tags say what each sample means; an array's shape alone cannot."""
