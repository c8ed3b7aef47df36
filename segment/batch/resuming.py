"""Telling whether an earlier result can be kept."""

from contextlib import suppress

from segment.outputs import report
from segment.outputs.jobs import REPORT, Job
from segment.settings import DEFAULTS, Settings


def still_current(job: Job, settings: Settings, palette_digest: str | None) -> report.Report | None:
    """The job's earlier report, if its input, settings and files are all as they were."""
    earlier = report.load(job.folder / job.file_name(REPORT))
    with suppress(OSError, LookupError):
        if (
            earlier
            and earlier["format"] == report.FORMAT
            and DEFAULTS.as_json() | earlier["settings"] == settings.as_json()
            and earlier.get("shared_palette_id") == palette_digest
            and all((job.folder / name).stat().st_size == size for name, size in earlier["files"].items())
            and earlier["source"]["sha256"] == report.sha256(job.input.path)
        ):
            return report.as_seen_from(job, earlier)
    return None
