"""The command's options and its help."""

from collections.abc import Sequence
from typing import Annotated, Any

import typer

from segment import __version__
from segment.cli.running import WRONG_CALL, carry_out
from segment.cli.terminal import Terminal, print_error
from segment.runtime import checks
from segment.settings import DEFAULTS, checked_settings, flag

_METHOD, _OUTPUT, _BEYOND, _BATCH, _READING = "Method", "Output", "Beyond the paper", "Batches", "Reading"

_EXAMPLES = """[b]Examples[/b]

segment photo.jpg -c 3

segment photos -r -c auto -o results --resume

segment photo.jpg --regions auto --save masks,overlay

segment photo.jpg -c 4 --grid --fcm-m 2,4,10,15,20,40 --save explain
"""

app = typer.Typer(add_completion=False, context_settings={"help_option_names": ["-h", "--help"]})


def _option(panel: str, names: str, text: str, metavar: str = " ") -> Any:
    return typer.Option(*names.split(), help=text, metavar=metavar, rich_help_panel=panel)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"segment {__version__}")
        raise typer.Exit


@app.command(epilog=_EXAMPLES)
def segment(
    inputs: Annotated[list[str], typer.Argument(metavar="INPUT", help="Image files, or folders of them.")],
    clusters: Annotated[
        str, _option(_METHOD, "-c --clusters", "How many colours, 1 to 255.", "N|auto")
    ] = "3",
    size: Annotated[str, _option(_METHOD, "--size", "The grid that is clustered.", "N|WxH|full")] = "48",
    resample: Annotated[
        str | None,
        _option(_METHOD, "--resample", "A real pixel from each cell (default), or its mean.", "pixel|area"),
    ] = None,
    method: Annotated[str, _option(_METHOD, "--method", "both, hamfcm or fcm.", "NAME")] = DEFAULTS.method,
    m_min: Annotated[float, _option(_METHOD, "--m-min", "HAmFCM's least exponent.", "M")] = DEFAULTS.m_min,
    m_max: Annotated[float, _option(_METHOD, "--m-max", "HAmFCM's greatest exponent.", "M")] = DEFAULTS.m_max,
    fcm_m: Annotated[
        str, _option(_METHOD, "--fcm-m", "FCM's exponent; of a list, the best.", "M[,M...]")
    ] = "2",
    runs: Annotated[int, _option(_METHOD, "--runs", "How many starts to try.", "N")] = DEFAULTS.runs,
    seed: Annotated[int, _option(_METHOD, "--seed", "Decides the starts.", "N")] = DEFAULTS.seed,
    output: Annotated[str, _option(_OUTPUT, "-o --output", "Where to write.", "DIR")] = "outputs",
    grid: Annotated[
        bool, _option(_OUTPUT, "--grid", "Write the grid itself, as the paper shows it.")
    ] = False,
    save: Annotated[
        list[str] | None,
        _option(_OUTPUT, "--save", "Also masks, memberships, overlay or explain.", "KIND[,KIND...]"),
    ] = None,
    pixel_size: Annotated[
        str | None, _option(_OUTPUT, "--pixel-size", "For real areas: 0.5um, 2cm, 300dpi.", "SIZE")
    ] = None,
    as_json: Annotated[bool, _option(_OUTPUT, "--json", "Print each report as one line of JSON.")] = False,
    quiet: Annotated[bool, _option(_OUTPUT, "-q --quiet", "Print only errors.")] = False,
    space: Annotated[str, _option(_BEYOND, "--space", "The colour space.", "rgb|lab")] = DEFAULTS.space,
    smooth: Annotated[bool, _option(_BEYOND, "--smooth", "Make the classes spatially coherent.")] = False,
    regions: Annotated[str | None, _option(_BEYOND, "--regions", "Find connected regions.", "N|auto")] = None,
    shared_palette: Annotated[bool, _option(_BEYOND, "--shared-palette", "One fit for all images.")] = False,
    recursive: Annotated[bool, _option(_BATCH, "-r --recursive", "Include subfolders.")] = False,
    jobs: Annotated[
        int | None, _option(_BATCH, "-j --jobs", "Images at once; by default one a core.", "N")
    ] = None,
    resume: Annotated[bool, _option(_BATCH, "--resume", "Skip what is done and unchanged.")] = False,
    scheduler: Annotated[str | None, _option(_BATCH, "--scheduler", "Run on Dask.", "ADDRESS")] = None,
    bands: Annotated[
        str | None, _option(_READING, "--bands", "Which bands make the colour, from 1.", "R,G,B|N")
    ] = None,
    level: Annotated[
        int, _option(_READING, "--level", "Which level of a pyramid; 0 is the finest.", "N")
    ] = 0,
    min_alpha: Annotated[
        int, _option(_READING, "--min-alpha", "Leave out pixels with less alpha, of 255.", "N")
    ] = DEFAULTS.min_alpha,
    max_pixels: Annotated[
        int, _option(_READING, "--max-pixels", "Refuse larger images.", "N")
    ] = DEFAULTS.max_pixels,
    _version: Annotated[
        bool,
        typer.Option(
            "--version",
            metavar=" ",
            help="Show the version and exit.",
            callback=_print_version,
            is_eager=True,
        ),
    ] = False,
) -> int:
    """Segment colour images with HAmFCM, and with plain FCM beside it.

    For photo.jpg it writes photo_hamfcm.png, photo_fcm.png, photo_triptych.png and photo_report.json.
    """
    from segment.batch.run import Request

    try:
        settings = checked_settings(
            flag,
            clusters=clusters,
            size=size,
            pixel_size=pixel_size,
            resample=resample,
            bands=bands,
            level=level,
            method=method,
            m_min=m_min,
            m_max=m_max,
            fcm_m=fcm_m,
            runs=runs,
            seed=seed,
            grid=grid,
            space=space,
            smooth=smooth,
            regions=regions,
            shared_palette=shared_palette,
            save=",".join(save or ()),
            min_alpha=min_alpha,
            max_pixels=max_pixels,
        )
        if not output:
            raise ValueError("--output is empty; name a folder, or . for this one")
        jobs = None if jobs is None else checks.whole_number("--jobs", jobs, 1)
    except ValueError as error:
        print_error(str(error))
        return WRONG_CALL
    request = Request(inputs, output, recursive, resume, jobs, scheduler)
    return carry_out(request, settings, Terminal(as_json=as_json, quiet=quiet))


def run(arguments: Sequence[str]) -> int:
    """Run the command, and return its exit status."""
    try:
        return int(app(list(arguments), prog_name="segment", standalone_mode=False) or 0)
    except typer.TyperException as error:
        print_error(f"{error.format_message().rstrip('.')}; see segment --help")
        return WRONG_CALL
