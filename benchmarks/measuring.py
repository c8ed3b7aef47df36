"""Timing calls and processes, and printing tables."""

import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

SEGMENT = [sys.executable, "-m", "segment"]
RIVALS = Path(__file__).with_name("rivals.py")

# A child's peak memory starts at its parent's, so a small process launches the one that is measured.
_LAUNCHER = """
import json, os, resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(json.dumps([time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss]))
"""

Command = Sequence[object]


class Cost(NamedTuple):
    seconds: float
    megabytes: float  # the peak of the largest process


def time_calls(calls: dict[str, Callable[[], object]], repeats: int = 5) -> dict[str, float]:
    """The best times, since a busy machine only adds. The calls take turns, after one unmeasured round."""
    seconds: dict[str, list[float]] = {name: [] for name in calls}
    for _ in range(repeats + 1):
        for name, call in calls.items():
            start = time.perf_counter()
            call()
            seconds[name].append(time.perf_counter() - start)
    return {name: min(values[1:]) for name, values in seconds.items()}


def run_process(command: Command, **environment: str) -> Cost:
    launch = [sys.executable, "-S", "-c", _LAUNCHER, *map(str, command)]
    seconds, peak = json.loads(subprocess.check_output(launch, env=os.environ | environment))
    return Cost(seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e6)


def time_processes(commands: dict[str, Command], repeats: int = 5) -> dict[str, Cost]:
    """Like `time_calls`, for whole processes."""
    rounds = [{name: run_process(command) for name, command in commands.items()} for _ in range(repeats + 1)]
    return {name: min(one[name] for one in rounds[1:]) for name in commands}


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, for the docs."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def difference(values: Sequence[float], digits: int = 3) -> str:
    """The mean of paired differences, ± two standard errors."""
    error = 2 * statistics.stdev(values) / len(values) ** 0.5
    return f"{statistics.fmean(values):+.{digits}f} ± {error:.{digits}f}"
