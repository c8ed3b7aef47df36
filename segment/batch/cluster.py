"""Workers on a Dask cluster."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from segment.batch.failures import RunError, SetupError
from segment.runtime.executors import Workers

_PATIENCE = 10  # seconds
_CHECK_INTERVAL = 1


@contextmanager
def cluster_workers(address: str, wanted: int | None, note: Callable[[str], None]) -> Iterator[Workers]:
    """The workers of a Dask scheduler. `note` tells the user when they are all gone."""
    try:
        from distributed import Client
    except ImportError:
        raise SetupError('--scheduler needs Dask; in the checkout, run: pip install ".[dask]"') from None
    for name in [
        name for name in logging.root.manager.loggerDict if name.startswith(("distributed", "tornado"))
    ]:
        logging.getLogger(name).disabled = True  # we report failures ourselves, in one line
    try:
        client = Client(address or "no address", timeout=_PATIENCE, set_as_default=False)
    except Exception:
        raise SetupError(f"no Dask scheduler answers at {address!r}; start one, or fix the address") from None
    try:
        watch = _Watch(client, address, note)
        watch()
        try:
            client.wait_for_workers(1, timeout=6 * _PATIENCE)
        except TimeoutError:
            raise SetupError(f"the scheduler has no workers; start some: dask worker {address}") from None
        workers = client.scheduler_info(n_workers=-1)["workers"].values()
        limits = [worker["memory_limit"] for worker in workers]
        # Twice the threads there are now keeps workers that join later busy too.
        slots = wanted or 2 * sum(worker["nthreads"] for worker in workers)
        yield Workers(
            client.get_executor(pure=False), slots, 1, sum(limits) if all(limits) else None, watch, True
        )
    finally:
        with suppress(Exception):  # the scheduler may be gone
            client.close(timeout=_CHECK_INTERVAL)


class _Watch:
    """Called while a run waits. It ends the run if the scheduler is lost, and says if the workers are."""

    def __init__(self, client: Any, address: str, note: Callable[[str], None]) -> None:
        self._client, self._address, self._note = client, address, note
        self._next_check, self._has_workers = 0.0, True

    def __call__(self) -> None:
        if self._client.status != "running":
            raise self._lost()
        if time.monotonic() < self._next_check:
            return
        try:
            workers = self._client.sync(self._client.scheduler.ncores, callback_timeout=3 * _PATIENCE)
        except Exception:
            raise self._lost() from None
        if self._has_workers and not workers:
            self._note(
                f"The cluster has no workers; waiting for one. Start it with: dask worker {self._address}"
            )
        self._next_check, self._has_workers = time.monotonic() + _CHECK_INTERVAL, bool(workers)

    def _lost(self) -> RunError:
        return RunError(f"lost the Dask scheduler at {self._address}; start it again, then add --resume")
