"""What becomes of an image's earlier files when it is segmented again."""

import os
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from segment.output_kinds import KINDS, LABELS, PYRAMID, Kind
from segment.outputs import report
from segment.outputs.jobs import Job
from segment.outputs.ownership import checksum, is_ours
from segment.settings import MAX_LABELS, METHOD_NAMES


class Leftovers(NamedTuple):
    """Our files that this run does not write anew."""

    stale: list[Path]  # they would pass for the new labels', so they go
    kept: list[Path]
    old: list[Path]  # of the kept ones, those that do not belong to this run's labels


def find_leftovers(job: Job, earlier: report.Report | None, content: report.Report) -> Leftovers:
    """Sort the earlier files, given the new report. A method that is not run now keeps its own."""
    leftovers, methods = Leftovers([], [], []), content["results"]
    is_same = bool(earlier and report.have_same_labels(earlier, content))
    replaced = {method for method in methods if not (is_same and _keeps_its_labels(job, method, content))}
    for kind, method, path in _existing_files(job, skip=content["files"]):
        if not is_ours(path, earlier):
            continue
        if method in replaced or (replaced and not kind.is_per_method):
            leftovers.stale.append(path)
            continue
        leftovers.kept.append(path)
        is_of_other_run = method not in methods if kind.is_per_method else len(methods) == 1
        if is_of_other_run:
            leftovers.old.append(path)
    return leftovers


def _keeps_its_labels(job: Job, method: str, content: report.Report) -> bool:
    name = job.file_name(LABELS.ending.format(method=method))
    with suppress(OSError):
        return bool(checksum(job.folder / name) == content["checksums"].get(name))
    return True  # the file is missing or new, and the settings alone decide


def _existing_files(job: Job, skip: Collection[str]) -> Iterator[tuple[Kind, str, Path]]:
    """Each of the job's files with its kind and method. Listing the folder would grow with the batch."""
    methods = [
        method
        for method in METHOD_NAMES
        if any(
            (job.folder / job.file_name(kind.ending.format(method=method))).exists()
            for kind in (LABELS, PYRAMID)
        )
    ]
    folder = f"{job.folder}{os.sep}"  # a thousand names are tried, and making a Path of each is slow
    for kind in KINDS if methods else ():
        for method in methods if kind.is_per_method else [""]:
            for label in range(MAX_LABELS if kind.is_per_label else 1):
                name = job.file_name(kind.ending.format(method=method, label=label))
                if name not in skip and os.access(folder + name, os.F_OK):
                    yield kind, method, job.folder / name
