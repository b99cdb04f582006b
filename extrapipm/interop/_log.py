"""Sending what a solve prints to files as well as, or in place of, the screen."""

import io
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from typing import Any, TextIO


class Copies(io.StringIO):
    """Keeps the text, and passes it on."""

    def __init__(self, streams: list[TextIO]) -> None:
        super().__init__()
        self.streams = streams

    def write(self, text: str) -> int:
        for stream in self.streams:
            stream.write(text)
            stream.flush()
        return super().write(text)


@contextmanager
def printing_to(streams: Iterable[TextIO], paths: Iterable[Any]) -> Iterator[Copies]:
    """With nowhere to print, standard output is left as it is. A path may be None."""
    with ExitStack() as stack:
        files = [stack.enter_context(open(path, "w", encoding="utf-8")) for path in paths if path]
        log = Copies([*streams, *files])
        if log.streams:
            stack.enter_context(redirect_stdout(log))
        yield log
