"""The command: its options, its help, and the exit status for each way that a run can end."""

import inspect
import os
import signal
import sys
import textwrap
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

from segment import __version__
from segment.cli.terminal import Terminal, print_error, styled
from segment.output_kinds import EXTRAS, missing_packages
from segment.runtime import checks, progress
from segment.settings import DEFAULTS, Settings, checked_settings, flag

if TYPE_CHECKING:
    from segment.batch.run import Request

_COLUMN, _WIDTH = 28, 80

_COLORS = "Find colours"
_CLASSES = "Say which classes you mean"
_CLEANING = "Leave out, clean up"
_OUTPUT = "Output"
_ASKING, _MEASURING = "Improve them, and check them", "Measure"
_BATCH, _READING, _METHOD = "Folders", "Reading", "The method"

_START = """Segment colour images. To start:

  segment photo.jpg -c 3    the three main colours of a photo
  segment photos            every image in a folder, with a gallery

Results go to the folder outputs. For taught classes, cut-outs and areas, see segment --help."""

app = typer.Typer(add_completion=False, context_settings={"help_option_names": ["-h", "--help"]})

Text = str | None

FAILED, WRONG_CALL = 1, 2
_SIGNALLED, _SIGPIPE = 128, 13  # a shell adds the signal's number to 128


class PlainHelp(TyperCommand):
    """Typer's own help wraps in boxes, shows Python's types, and takes longer to draw than to read."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        options = [one for one in self.get_params(ctx) if one.param_type_name == "option"]
        usage = "".join(f" {one.metavar}" for one in self.params if one.param_type_name == "argument")
        lines = [f"Usage: {ctx.command_path}{usage} [options]", "", inspect.cleandoc(self.help or "")]
        for title, group in groupby(options, lambda one: getattr(one, "rich_help_panel", None) or "Options"):
            lines += ["", styled(sys.stdout, title, bold=True), *map(_line, group)]
        formatter.write("\n".join(lines))


def _line(option: Any) -> str:
    names = f"{', '.join(sorted([*option.opts, *option.secondary_opts], key=len))} {option.metavar or ''}"
    default = f" [{str(option.default).removesuffix('.0')}]" if option.default and option.metavar else ""
    text = f"  {names:{_COLUMN - 2}}{option.help}{default}"
    return textwrap.fill(text, _WIDTH, subsequent_indent=" " * _COLUMN)


def _option(panel: str, names: str, text: str, metavar: str | None = None) -> Any:
    return typer.Option(*names.split(), help=text, metavar=metavar, rich_help_panel=panel)


def _is_typed(context: typer.Context, name: str) -> bool:
    source = context.get_parameter_source(name)
    return source is not None and source.name == "COMMANDLINE"


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"segment {__version__}")
        raise typer.Exit


@app.command(cls=PlainHelp)
def segment(
    context: typer.Context,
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
    labels: Annotated[
        Text, _option(_CLASSES, "--labels", "With --examples: their full masks.", "FOLDER")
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
    ask: Annotated[int | None, _option(_ASKING, "--ask", "Write N questions that teach most.", "N")] = None,
    answers: Annotated[
        list[str] | None, _option(_ASKING, "--answers", "With --examples: learn from these too.", "FILE")
    ] = None,
    check: Annotated[int | None, _option(_ASKING, "--check", "Write N questions at random.", "N")] = None,
    truth: Annotated[
        Text, _option(_ASKING, "--truth", "Error bars, from an answered check or masks.", "PATH")
    ] = None,
    mask: Annotated[
        Text, _option(_CLEANING, "--mask", "Keep only its white, or its outlines.", "FILE")
    ] = None,
    ignore: Annotated[Text, _option(_CLEANING, "--ignore", "Leave out a backdrop.", "COLOR|border")] = None,
    smooth: Annotated[bool, _option(_CLEANING, "--smooth", "Even out noise within surfaces.")] = False,
    min_area: Annotated[int, _option(_CLEANING, "--min-area", "Remove specks under N pixels.", "N")] = 0,
    pixel_size: Annotated[
        Text, _option(_MEASURING, "--pixel-size", "For real areas: 0.5um, 300dpi, card=4cm2.", "SIZE")
    ] = None,
    count: Annotated[
        Text, _option(_MEASURING, "--count", "Count these classes' objects.", "NAME,...")
    ] = None,
    zones: Annotated[
        Text, _option(_MEASURING, "--zones", "Each apart: 8x12, leaf+lesion, or a file.", "ZONES")
    ] = None,
    output: Annotated[str, _option(_OUTPUT, "-o --output", "Where to write.", "DIR")] = "outputs",
    save: Annotated[
        list[str] | None, _option(_OUTPUT, "--save", f"Also {', '.join(EXTRAS)}.", "KIND,...")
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
        Text, _option(_READING, "--bands", "Which bands to go by, from 1.", "R,G,B|N|all")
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
      Areas and counts        segment scans --pixel-size 300dpi --count 0
    """
    options = DEFAULTS.options()
    typed = {name: value for name, value in locals().items() if name in options and _is_typed(context, name)}
    from segment.batch.run import Request

    try:
        settings = checked_settings(flag, typed=typed, **typed | {"save": ",".join(save or ())})
        if missing := missing_packages(settings.save):
            raise ValueError(missing)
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
    if not arguments:
        typer.echo(_START)
        return WRONG_CALL
    try:
        return int(app(list(arguments), prog_name="segment", standalone_mode=False) or 0)
    except typer.TyperException as error:
        print_error(f"{error.format_message().rstrip('.')}; see segment --help")
        return WRONG_CALL


def carry_out(request: "Request", settings: Settings, terminal: Terminal) -> int:
    try:
        return _run(request, settings, terminal)
    except BrokenPipeError:  # whoever read our output has seen enough
        for stream in (sys.stdout, sys.stderr):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())  # Python flushes them at exit
        return _SIGNALLED + _SIGPIPE


@contextmanager
def stopping_like_ctrl_c() -> Iterator[None]:
    """Raise KeyboardInterrupt, with the signal's number, on SIGTERM and when the terminal closes."""

    def interrupt(number: int, _frame: object) -> None:
        raise KeyboardInterrupt(number)

    is_main = threading.current_thread() is threading.main_thread()
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if is_main and hasattr(signal, name)]
    numbers = [
        number for number in numbers if signal.getsignal(number) == signal.SIG_DFL
    ]  # nohup ignores one
    for number in numbers:
        signal.signal(number, interrupt)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


def _run(request: "Request", settings: Settings, terminal: Terminal) -> int:
    from segment.batch.failures import RunError, SetupError
    from segment.batch.run import run_batch

    progress.listen(terminal.note)
    try:
        with stopping_like_ctrl_c(), terminal:
            totals = run_batch(request, settings, terminal)
    except SetupError as error:
        print_error(str(error))
        return WRONG_CALL
    except RunError as error:
        if error.args:  # or else the last image's error has said it
            print_error(str(error))
        return FAILED
    except MemoryError:
        print_error("there is not enough memory; free some or raise its limit, then add --resume")
        return FAILED
    except KeyboardInterrupt as interrupt:
        print_error("interrupted; add --resume to go on from here")
        return _SIGNALLED + int(next(iter(interrupt.args), signal.SIGINT))
    terminal.closing(totals)
    return FAILED if totals.failed or totals.errors else 0
