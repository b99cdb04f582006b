"""Options as text, in the two forms that Ipopt's program reads: a line of words, and a file."""

import shlex
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

DEFAULT_FILE = "ipopt.opt"
FILE_NAMES = ("option_file_name", "output_file")


def split_words(text: str, has_comments: bool = False) -> list[str]:
    lexer = shlex.shlex(text, posix=True)
    lexer.whitespace_split, lexer.commenters = True, "#" * has_comments
    lexer.escape = ""  # a backslash belongs to a path
    return list(lexer)


def pair_words(words: Iterable[str]) -> dict[str, Any]:
    """Each option is `name=value`, `name = value` or `name value`."""
    options: dict[str, Any] = {}
    stream = iter(word for word in words if word != "=")
    for word in stream:
        name, _, written = word.partition("=")
        if (value := written or next(stream, None)) is None:
            raise ValueError(f"option {name!r} has no value")
        options[name] = value.removeprefix("=").strip("\"'")
        if name not in FILE_NAMES:
            with suppress(ValueError):
                options[name] = float(options[name].lower().replace("d", "e"))  # as in Fortran
    return options


def with_option_file(given: Mapping[str, Any]) -> dict[str, Any]:
    """As with Ipopt's program, the file has the last word.

    Pyomo would put each option that begins with `OF_` in a file of its own, which replaces ours.
    """
    options = {name: value for name, value in given.items() if value is not None}
    named = options.pop("option_file_name", None)
    filed = {name[3:]: options.pop(name) for name in list(options) if name.startswith("OF_")}
    if named or (named is None and not filed and Path(DEFAULT_FILE).is_file()):
        options |= read_option_file(Path(named or DEFAULT_FILE))
    return options | filed


def read_option_file(path: Path) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for number, line in enumerate(path.read_text("utf-8-sig", "replace").splitlines(), 1):
        try:
            if "\0" in line:
                raise ValueError("the file must be text in UTF-8")
            options |= pair_words(split_words(line, has_comments=True))
        except ValueError as error:
            raise ValueError(f"{path}, line {number}: {error}") from None
    return options
