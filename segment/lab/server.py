"""Serving the page on loopback until the user ends it, and leaving nothing behind."""

import os
import signal
import tempfile
import time
import webbrowser
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from segment.cli.command import stopping_like_ctrl_c
from segment.lab.worker import TabWorkers

if TYPE_CHECKING:
    import gradio as gr

_HOST = "127.0.0.1"


class PortError(Exception):
    """The port is taken, or all the usual ones are."""


def serve(port: int | None, browser: bool) -> None:
    """Serve the page until Ctrl-C, and open it in a browser if asked."""
    scratch = tempfile.TemporaryDirectory(prefix="segment-lab-", ignore_cleanup_errors=True)
    with stopping_like_ctrl_c(), scratch as folder, suppress(KeyboardInterrupt):
        # Gradio's variables could share the page or expose folders, and its default folder is common to all.
        for name in [name for name in os.environ if name.startswith("GRADIO_")]:
            del os.environ[name]
        os.environ.update(GRADIO_TEMP_DIR=folder, GRADIO_ANALYTICS_ENABLED="False")
        workers = TabWorkers(Path(folder))
        try:
            with _without_proxy():
                from segment.lab.page import build_page

                address = _launch(build_page(workers), port)
            print(f"The lab is at {address} until you press Ctrl-C.", flush=True)
            if browser:
                webbrowser.open(address)
            while True:
                time.sleep(1)
        finally:
            _ignore_further_signals()
            workers.close()


def _launch(page: "gr.Blocks", port: int | None) -> str:
    """Start the server in a thread of its own. Returns its address."""
    from starlette.middleware import Middleware
    from starlette.middleware.trustedhost import TrustedHostMiddleware

    from segment.lab.widgets import static_text

    # Other sites can point their own names at loopback.
    own_hosts = Middleware(TrustedHostMiddleware, allowed_hosts=[_HOST, "localhost"])
    try:
        return page.launch(
            server_name=_HOST,
            server_port=port,
            share=False,
            quiet=True,
            prevent_thread_lock=True,
            footer_links=[],
            run_history=False,
            enable_monitoring=False,
            head=f"<style>{static_text('lab.css')}</style>",
            app_kwargs={"middleware": [own_hosts]},
        )[1]
    except OSError:
        raise PortError from None


@contextmanager
def _without_proxy() -> Iterator[None]:
    """Gradio calls its own server as it starts, which a proxy cannot reach. The browser keeps its proxy."""
    before = os.environ.get("no_proxy")
    os.environ.update(no_proxy="*")
    try:
        yield
    finally:
        os.environ.pop("no_proxy")
        os.environ.update({} if before is None else {"no_proxy": before})


def _ignore_further_signals() -> None:
    """A closing terminal can send two, and the second would interrupt the clearing up."""
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
