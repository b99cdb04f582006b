"""The ten lines of text that begin an .nl file."""

import re
import sys
from dataclasses import dataclass

from extrapipm.command.nl.scanner import CUT_SHORT, Scanner
from extrapipm.command.text import LONGEST_LINE, FileError, decode, shown

BINARY = re.compile(rb"[bzh]\d", re.IGNORECASE)
LINE = re.compile(rb"\s*([^\n#]*)[^\n]*(?:\n\s*|\Z)")
# After the first line: how many numbers each must have, and how many it may.
LENGTHS = ((3, 6), (2, 6), (2, 2), (2, 3), (2, 4), (2, 5), (2, 2), (2, 2), (5, 5))
BYTE_ORDERS = (sys.byteorder, "little", "big")


@dataclass
class Header:
    options: list[str]  # AMPL's own, which the answer repeats
    bound_tolerance: str | None  # the same
    n: int
    m: int
    objectives: int
    logical: int
    defined: int
    jacobian_entries: int
    gradient_entries: int
    integers: list[range]
    takes_suffixes: bool


def open_nl(data: bytes) -> tuple[Header, Scanner]:
    """The header, and a scanner of what follows it."""
    if not (is_binary := bool(BINARY.match(data))):
        data = decode(data).encode("utf-8", "surrogateescape")
    lines = Lines(data)
    form, options, tolerance = read_first(lines)
    sizes, _, _, nonlinear, flags, discrete, entries, _, defined = (
        lines.numbers(*lengths) for lengths in LENGTHS
    )
    n, m, objectives, _, _, logical = sizes
    if n + m + objectives + sum(defined) > len(data):
        raise FileError(f"the header announces more than the file holds: {CUT_SHORT}", 2)
    if is_binary and flags[2] >= len(BYTE_ORDERS):
        raise FileError("the numbers are not in IEEE's format: write the file as text", 6)
    # The integers end each group: nonlinear in both, in constraints, in objectives, and linear.
    ends = nonlinear[2], nonlinear[0], nonlinear[1], n
    counts = *discrete[2:], discrete[0] + discrete[1]
    if any(count > end or end > n for count, end in zip(counts, ends, strict=True)):
        raise FileError("the counts of nonlinear and discrete variables exceed the whole", 7)
    header = Header(
        options=options,
        bound_tolerance=tolerance,
        n=n,
        m=m,
        objectives=objectives,
        logical=logical,
        defined=sum(defined),
        jacobian_entries=entries[0],
        gradient_entries=entries[1],
        integers=[range(end - count, end) for count, end in zip(counts, ends, strict=True)],
        takes_suffixes=bool(flags[3] & 1),
    )
    is_swapped = is_binary and BYTE_ORDERS[flags[2]] != sys.byteorder
    start = lines.line_end if is_binary else lines.start
    return header, Scanner(data, start, is_binary, is_swapped, form == "z")


class Lines:
    def __init__(self, data: bytes) -> None:
        self.data, self.start, self.line_end, self.first = data, 0, 0, 0

    def error(self, cause: str) -> FileError:
        return FileError(cause, self.data.count(b"\n", 0, self.first) + 1)

    def words(self) -> list[str]:
        line = LINE.match(self.data, self.start, self.start + LONGEST_LINE)
        assert line is not None
        self.first, self.start = line.start(1), line.end()
        self.line_end = self.data.find(b"\n", line.end(1), self.start) + 1
        if not self.line_end:
            raise self.error(CUT_SHORT if self.start == len(self.data) else "the line is too long")
        return line[1].decode("utf-8", "replace").split()

    def numbers(self, least: int, most: int) -> list[int]:
        words = self.words()[:most]
        for word in words:
            if not re.fullmatch(r"[0-9]{1,10}", word):
                raise self.error(f"{shown(word)} is not a count")
        if len(words) < least:
            raise self.error(f"this line of the header needs {least} numbers")
        return [int(word) for word in words] + [0] * (most - len(words))


def read_first(lines: Lines) -> tuple[str, list[str], str | None]:
    text = " ".join(lines.words())
    if not (first := re.fullmatch(r"([gbzh])(\d?)((?: [-+.\de]+)*)", text, re.I | re.ASCII)):
        raise lines.error(f"an .nl file begins with g or b and some numbers, not {shown(text)}")
    if (form := first[1].lower()) == "h":
        raise lines.error("the file has 64-bit counts: write it in the format g or b")
    count, words = int(first[2] or 0), first[3].split()
    options = (words + ["0"] * count)[:count]
    has_tolerance = options[1:2] == ["3"]
    return form, options, [*words[count:], "0"][0] if has_tolerance else None
