"""Lets a program tell its user that kernels are being compiled, without importing numba to ask."""

from collections.abc import Callable

_waiting: list[Callable[[], None]] = []


def on_first_compile(callback: Callable[[], None]) -> None:
    _waiting[:] = [callback]


def compiling() -> None:
    while _waiting:
        _waiting.pop()()
