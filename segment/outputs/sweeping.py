"""Clearing away what killed runs left behind."""

import os
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from segment.outputs.jobs import Job, parse_output_name
from segment.runtime.atomic import PENDING_NAME


def sweep(jobs: Iterable[Job], other_files: Iterable[Path] = ()) -> None:
    """Remove the hidden files that killed processes left for these files. Other runs may share the folder."""
    ours = defaultdict(set)
    for job in jobs:
        ours[job.folder].add(job.stem)
    for path in other_files:
        ours[path.parent].add(path.name)
    for folder, names in ours.items():
        with suppress(OSError), os.scandir(folder) as entries:
            for entry in entries:
                if match := PENDING_NAME.fullmatch(entry.name):
                    output = parse_output_name(match[1])
                    if (output.stem if output else match[1]) in names:
                        Path(entry).unlink()
