"""From input names to output files: finding, naming, running and writing."""
