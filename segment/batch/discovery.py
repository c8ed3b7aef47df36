"""Finding the images that a list of files and folders stands for."""

import os
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from segment.outputs.jobs import Input, starts_with_marker, stem_of_output
from segment.reading.formats import FORMAT_NAMES, HEAD_BYTES, IMAGE_SUFFIXES, sniff


def find_inputs(names: Iterable[str], *, recursive: bool) -> list[Input]:
    """Each file once, in the order given, and sorted within a folder."""
    found: dict[str, Input] = {}
    for name in names:
        for one in _in_folder(name, recursive) if is_folder(name) else [_file(name)]:
            found.setdefault(one.path, one)
    return list(found.values())


def is_folder(name: str) -> bool:
    return os.path.isdir(name)  # noqa: PTH112 - unlike Path's, it neither raises nor takes "" for "."


def _file(name: str) -> Input:
    path = Path(name)
    return Input(name, str(Path(os.path.realpath(path.parent), path.name)))


def _in_folder(name: str, recursive: bool) -> list[Input]:
    if inputs := sorted(_walk(Path(name), recursive), key=lambda one: (one.subfolder, one.name)):
        return inputs
    if not recursive and any(one.problem is None for one in _walk(Path(name), recursive=True)):
        problem = "the folder has no images, but its subfolders do; add -r"
    else:
        problem = f"the folder has no images; give {FORMAT_NAMES} files (earlier results do not count)"
    return [Input(name, os.path.realpath(name), problem=problem)]


def _walk(top: Path, recursive: bool) -> Iterator[Input]:
    seen = set(Path(os.path.realpath(top)).parents)  # a link that leads above the top is a loop too
    waiting = deque([top])
    while waiting:
        folder = waiting.popleft()
        if (real := Path(os.path.realpath(folder))) in seen:
            continue
        seen.add(real)
        subfolder = "/".join(folder.relative_to(top).parts)
        try:
            names = sorted(path.name for path in folder.iterdir() if not path.name.startswith("."))
        except OSError as error:
            problem = f"cannot list the folder ({error.strerror}); check its permissions"
            yield Input(str(folder), str(real), subfolder, problem)
            continue
        for name in names:
            path = folder / name
            if not is_folder(str(path)):
                if _is_image(path):
                    yield Input(str(path), str(real / name), subfolder)
            elif recursive and path.is_symlink():
                waiting.append(path)  # last, so that a folder is mirrored under its own name
            elif recursive:
                waiting.appendleft(path)


def _is_image(path: Path) -> bool:
    """Whether the file is an input. A broken one with an image's suffix is, so that it is reported."""
    if stem_of_output(path.name) is not None and starts_with_marker(path):
        return False
    if path.suffix.lower() in IMAGE_SUFFIXES:
        return True
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return sniff(file.read(HEAD_BYTES)) is not None
    return False
