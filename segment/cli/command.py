"""The command's options and its help."""

from collections.abc import Sequence
from typing import Annotated, Any

import typer

from segment import __version__
from segment.cli.help import PlainHelp
from segment.cli.running import WRONG_CALL, carry_out
from segment.cli.terminal import Terminal, print_error
from segment.output_kinds import EXTRAS, missing_packages
from segment.runtime import checks
from segment.settings import DEFAULTS, checked_settings, flag

_COLORS, _CLASSES, _CLEANING, _OUTPUT = (
    "Find colours",
    "Say which classes you mean",
    "Leave out, clean up",
    "Output",
)
_BATCH, _READING, _METHOD = "Folders", "Reading", "The method"

_START = """Segment colour images. To start:

  segment photo.jpg -c 3    the three main colours of a photo
  segment photos            every image in a folder, with a gallery

Results go to the folder outputs. For taught classes, cut-outs and areas, see segment --help."""

app = typer.Typer(add_completion=False, context_settings={"help_option_names": ["-h", "--help"]})

Text = str | None


def _option(panel: str, names: str, text: str, metavar: str | None = None) -> Any:
    return typer.Option(*names.split(), help=text, metavar=metavar, rich_help_panel=panel)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"segment {__version__}")
        raise typer.Exit


@app.command(cls=PlainHelp)
def segment(
    inputs: Annotated[list[str], typer.Argument(metavar="INPUT...")],
    clusters: Annotated[
        Text, _option(_COLORS, "-c --clusters", "How many colours, 1 to 255. [3]", "N|auto")
    ] = None,
    space: Annotated[Text, _option(_COLORS, "--space", "lab follows hue more. [rgb]", "rgb|lab")] = None,
    regions: Annotated[
        Text, _option(_COLORS, "--regions", "Find connected regions instead.", "N|auto")
    ] = None,
    shared_palette: Annotated[
        bool, _option(_COLORS, "--shared-palette", "The same colours in all images.")
    ] = False,
    examples: Annotated[
        Text, _option(_CLASSES, "--examples", "Learn from the images there that have strokes.", "PATH")
    ] = None,
    model: Annotated[
        Text, _option(_CLASSES, "--model", "Use classes that an earlier run saved.", "FILE")
    ] = None,
    strokes: Annotated[
        bool, _option(_CLASSES, "--strokes", "Cut photo.jpg along photo_strokes.png.")
    ] = False,
    colors: Annotated[
        Text, _option(_CLASSES, "--colors", "The nearest of these, or of a .gpl file.", "COLOR,...")
    ] = None,
    names: Annotated[
        Text, _option(_CLASSES, "--names", "Such as leaf=lime,soil=red.", "NAME=COLOR,...")
    ] = None,
    mask: Annotated[
        Text, _option(_CLEANING, "--mask", "Leave out where this image is black.", "FILE")
    ] = None,
    ignore: Annotated[Text, _option(_CLEANING, "--ignore", "Leave out a backdrop.", "COLOR|border")] = None,
    smooth: Annotated[bool, _option(_CLEANING, "--smooth", "Even out noise within surfaces.")] = False,
    min_area: Annotated[int, _option(_CLEANING, "--min-area", "Remove specks under N pixels.", "N")] = 0,
    output: Annotated[str, _option(_OUTPUT, "-o --output", "Where to write.", "DIR")] = "outputs",
    save: Annotated[
        list[str] | None, _option(_OUTPUT, "--save", f"Also {', '.join(EXTRAS)}.", "KIND,...")
    ] = None,
    pixel_size: Annotated[
        Text, _option(_OUTPUT, "--pixel-size", "For real areas: 0.5um, 2cm, 300dpi.", "SIZE")
    ] = None,
    as_json: Annotated[bool, _option(_OUTPUT, "--json", "Print each report as one line of JSON.")] = False,
    quiet: Annotated[bool, _option(_OUTPUT, "-q --quiet", "Print only errors.")] = False,
    recursive: Annotated[bool, _option(_BATCH, "-r --recursive", "Include subfolders.")] = False,
    resume: Annotated[bool, _option(_BATCH, "--resume", "Skip what is done and unchanged.")] = False,
    jobs: Annotated[
        int | None, _option(_BATCH, "-j --jobs", "Images at once; by default one a core.", "N")
    ] = None,
    scheduler: Annotated[Text, _option(_BATCH, "--scheduler", "Run on a Dask cluster.", "ADDRESS")] = None,
    bands: Annotated[
        Text, _option(_READING, "--bands", "Which bands make the colour, from 1.", "R,G,B|N")
    ] = None,
    level: Annotated[int, _option(_READING, "--level", "Which level of a pyramid.", "N")] = 0,
    min_alpha: Annotated[
        int, _option(_READING, "--min-alpha", "Leave out less alpha, of 255.", "N")
    ] = DEFAULTS.min_alpha,
    max_pixels: Annotated[int | None, _option(_READING, "--max-pixels", "Refuse larger images.", "N")] = None,
    method: Annotated[str, _option(_METHOD, "--method", "both, hamfcm or fcm.", "NAME")] = DEFAULTS.method,
    size: Annotated[str, _option(_METHOD, "--size", "The grid that is clustered.", "N|WxH|full")] = "48",
    resample: Annotated[
        Text, _option(_METHOD, "--resample", "A cell gives a pixel, or its mean.", "pixel|area")
    ] = None,
    grid: Annotated[bool, _option(_METHOD, "--grid", "Write the grid, as the paper shows it.")] = False,
    m_min: Annotated[float, _option(_METHOD, "--m-min", "HAmFCM's least exponent.", "M")] = DEFAULTS.m_min,
    m_max: Annotated[float, _option(_METHOD, "--m-max", "Its greatest.", "M")] = DEFAULTS.m_max,
    fcm_m: Annotated[str, _option(_METHOD, "--fcm-m", "FCM's; of a list, the best.", "M,...")] = "2",
    runs: Annotated[int, _option(_METHOD, "--runs", "How many starts to try.", "N")] = DEFAULTS.runs,
    seed: Annotated[int, _option(_METHOD, "--seed", "Decides the starts.", "N")] = DEFAULTS.seed,
    _version: Annotated[
        bool,
        typer.Option(
            "--version",
            help="Show the version and exit.",
            callback=_print_version,
            is_eager=True,
        ),
    ] = False,
) -> int:
    """Segment colour images with HAmFCM, and with plain FCM beside it. An input
    is an image or a folder. Which command suits which job:

      The main colours        segment photo.jpg -c 3
      Your own classes        segment leaves --examples marked
      The same, next week     segment more --model outputs/model.json
      One object, cut out     segment photo.jpg --strokes --save cutouts
      Sky, cow and grass      segment photo.jpg --regions auto
      Areas and counts        segment scans --pixel-size 300dpi --save objects
    """
    given = {name: value for name, value in locals().items() if name in vars(DEFAULTS) and value is not None}
    from segment.batch.request import Request

    try:
        settings = checked_settings(
            flag, **given | {"save": ",".join(save or ())}, limit_is_given=max_pixels is not None
        )
        if missing := missing_packages(settings.save):
            raise ValueError(missing)
        if not output:
            raise ValueError("--output is empty; name a folder, or . for this one")
        jobs = None if jobs is None else checks.whole_number("--jobs", jobs, 1)
    except ValueError as error:
        print_error(str(error))
        return WRONG_CALL
    request = Request(inputs, output, recursive, resume, jobs, scheduler, tuple(given))
    return carry_out(request, settings, Terminal(as_json=as_json, quiet=quiet))


def run(arguments: Sequence[str]) -> int:
    """Run the command, and return its exit status."""
    if not arguments:
        typer.echo(_START)
        return WRONG_CALL
    try:
        return int(app(list(arguments), prog_name="segment", standalone_mode=False) or 0)
    except typer.TyperException as error:
        print_error(f"{error.format_message().rstrip('.')}; see segment --help")
        return WRONG_CALL
