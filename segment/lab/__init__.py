"""The `segment-lab` command: a local page for trying the method."""

import os
import signal
import tempfile
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from segment.cli.terminal import Terminal, print_error
from segment.runtime import notice

_HOST = "127.0.0.1"


def main() -> None:
    app = typer.Typer(add_completion=False)
    app.command()(lab)
    app(prog_name="segment-lab")


def lab(
    port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="By default, the first free one from 7860.")
    ] = None,
    browser: Annotated[bool, typer.Option(help="Open the page in a browser.")] = True,
) -> None:
    """Open a page, on this machine only, for trying HAmFCM and FCM on images, Iris and Wine."""
    if not (find_spec("gradio") and find_spec("sklearn")):
        print_error('segment-lab needs Gradio and scikit-learn; in the checkout, run: pip install ".[lab]"')
        raise typer.Exit(2)
    notice.listen(Terminal(as_json=False, quiet=False).note)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the uploads are removed then too
    with tempfile.TemporaryDirectory(prefix="segment-lab-", ignore_cleanup_errors=True) as folder:
        # Gradio's variables could share the page or expose folders, and its default folder is common to all.
        for name in [name for name in os.environ if name.startswith("GRADIO_")]:
            del os.environ[name]
        os.environ.update(GRADIO_TEMP_DIR=folder, GRADIO_ANALYTICS_ENABLED="False")
        _serve(Path(folder), port, browser)


def _serve(folder: Path, port: int | None, browser: bool) -> None:
    from starlette.middleware import Middleware
    from starlette.middleware.trustedhost import TrustedHostMiddleware

    from segment.lab.page import STYLE, build_page

    page = build_page(folder)
    try:
        _, address, _ = page.launch(
            server_name=_HOST,
            server_port=port,
            share=False,
            inbrowser=browser,
            quiet=True,
            prevent_thread_lock=True,
            footer_links=[],
            run_history=False,
            enable_monitoring=False,
            state_session_capacity=8,  # each holds an image
            css=STYLE,
            # Other sites can point their own names at loopback.
            app_kwargs={
                "middleware": [Middleware(TrustedHostMiddleware, allowed_hosts=[_HOST, "localhost"])]
            },
        )
    except OSError:
        print_error("the port is in use; choose another with --port")
        raise typer.Exit(2) from None
    typer.echo(f"The lab is at {address} until you press Ctrl-C.")
    page.block_thread()
