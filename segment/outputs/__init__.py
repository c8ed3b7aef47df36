"""From segmentations to files: names, atomic writes, one writer a kind, the report and the overview."""
