"""Lets deep code tell the user something at once, such as that kernels are being compiled."""

from collections.abc import Callable

COMPILING = "Compiling kernels for this machine. This takes some seconds, and is kept for later runs."

_listeners: list[Callable[[str], None]] = []
_told: set[str] = set()


def listen(callback: Callable[[str], None]) -> None:
    """Send this process's notices to the callback. With none, as in the library, they are dropped."""
    _listeners[:] = [callback]
    _told.clear()


def tell(text: str) -> bool:
    """Pass a notice on, unless it has been told already. Returns whether anyone listens."""
    if text not in _told:
        for listener in _listeners:
            _told.add(text)
            listener(text)
    return bool(_listeners)
