"""Settings in the command's words."""

from collections.abc import Collection
from typing import Any

from segment.settings.options import Settings


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def as_option(name: str, value: Any) -> str:
    """A setting, as the report stores it, in the command's words: `--size 64x48`, or `no --smooth`."""
    return " ".join(_words(name, value)) or f"no {flag(name)}"


def option_words(values: dict[str, Any], skip: Collection[str] = ()) -> list[str]:
    """The command's arguments for those of a report's settings that are not the default."""
    defaults = Settings(grid=bool(values.get("grid"))).as_json() | {"grid": False}
    changed = {
        name: value for name, value in values.items() if name not in skip and value != defaults.get(name)
    }
    return [word for name, value in changed.items() for word in _words(name, value)]


def _words(name: str, value: Any) -> list[str]:
    if value is None or value == [] or isinstance(value, bool):
        return [flag(name)] if value else []
    parts = [
        f"{part:.15g}" if isinstance(part, float) else str(part)
        for part in (value if isinstance(value, list) else [value])
    ]
    return [flag(name), ("x" if name == "size" else ",").join(parts)]
