"""The `segment` command: options in, messages out."""

import gc
import os
import sys


def main() -> None:
    # We never call BLAS on anything large, and starting its threads takes longer than a small image.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing numba makes many objects and no garbage; collecting rarely, and not at exit, saves time.
    gc.set_threshold(100_000)
    from segment.cli.command import run

    status = run(sys.argv[1:])
    gc.freeze()
    sys.exit(status)
