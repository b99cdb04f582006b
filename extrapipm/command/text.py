"""The bytes and the lines of a model's file, compressed or not."""

import bz2
import gzip
import io
import json
import lzma
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

MIB = 2**20
MOST_BYTES = 2000 * MIB  # so that a count of lines or entries fits a C int
MOST_EXPANDED = 256 * MIB
LONGEST_LINE = MIB
COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


class FileError(Exception):
    """What is wrong with a file. `line` counts from 1, and is 0 for the file as a whole."""

    def __init__(self, cause: str, line: int = 0) -> None:
        super().__init__(f"line {line}: {cause}" if line else cause)
        self.line = line


def shown(word: str) -> str:
    return repr(word if len(word) <= 40 else word[:40] + "...")


def read_bytes(path: Path) -> bytes:
    too_large = f"the file is larger than the limit of {MOST_BYTES // MIB} MiB"
    if path.stat().st_size > MOST_BYTES:
        raise FileError(too_large)
    with path.open("rb") as file:
        data = read_within(file, MOST_BYTES, too_large)  # a pipe has no size to ask for
    for magic, expand in COMPRESSIONS.items():
        if data.startswith(magic):
            too_large = (
                f"the file expands past the limit of {MOST_EXPANDED // MIB} MiB. "
                "If that is its true size, decompress it first."
            )
            try:
                return read_within(expand(io.BytesIO(data)), MOST_EXPANDED, too_large)
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise FileError(
                    f"the compressed data are damaged or cut short ({error})"
                ) from error
    return data


def read_within(file: io.BufferedIOBase, limit: int, refusal: str) -> bytes:
    data = io.BytesIO()
    while piece := file.read(MIB):
        if data.tell() + len(piece) > limit:
            raise FileError(refusal)
        data.write(piece)
    return data.getvalue()


def decode(data: bytes) -> str:
    """The text, with a line feed for each kind of line break."""
    try:
        text = data.decode(json.detect_encoding(data))
    except UnicodeDecodeError:
        text = data.decode("cp1252", "surrogateescape")
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise FileError("there are binary data here, where text is expected", line)
    return text


def split_lines(text: str) -> Iterator[str]:
    """A piece at a time, since a list of all the lines would take many times the text's memory."""
    text, start = text if text.endswith("\n") else text + "\n", 0
    while start < len(text):
        if (end := text.rfind("\n", start, start + LONGEST_LINE + 1)) < 0:
            cause = f"the line is longer than the limit of {LONGEST_LINE} characters"
            raise FileError(cause, text.count("\n", 0, start) + 1)
        yield from text[start:end].split("\n")
        start = end + 1
