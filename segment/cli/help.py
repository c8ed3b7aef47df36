"""`--help`: the options in their groups, a line each."""

import inspect
import sys
import textwrap
from itertools import groupby
from typing import Any

from typer.core import TyperCommand

from segment.cli.terminal import styled

_COLUMN, _WIDTH = 28, 80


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
