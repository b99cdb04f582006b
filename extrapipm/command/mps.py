"""MPS and QPS files, in the free format or the fixed one. docs/command.md lists the conventions."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array

from extrapipm.arrays import Array
from extrapipm.command.text import FileError, read_lines

INFINITY = 1e20
FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
FIXED_GAPS = ((0, 1), (3, 4), (12, 14), (22, 24), (36, 39), (47, 49), (61, 62))
SENSES = {"MIN": 1.0, "MINIMIZE": 1.0, "MAX": -1.0, "MAXIMIZE": -1.0}
UNSUPPORTED = {
    "QCMATRIX": "quadratic constraints",
    "CSECTION": "cones",
    "SOS": "special ordered sets",
    "SETS": "special ordered sets",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise linear costs",
}
# The sections whose heading may have more words after it.
HEADED = ("NAME", "OBJSENSE", "OBJSENS", "OBJNAME", "OBJECT", "QSECTION", "QCMATRIX", "CSECTION")


@dataclass
class Program:
    """Minimize sign * (x'Hx / 2 + c'x + constant) with low <= A x <= high and lb <= x <= ub."""

    name: str
    sign: float
    H: csr_array
    c: Array
    constant: float
    A: csr_array
    low: Array
    high: Array
    lb: Array
    ub: Array
    rows: list[str]
    columns: list[str]
    notes: list[str]  # where a convention decided, or something was left out


def read_mps(path: Path) -> Program:
    """The formats differ only where a name is blank or has spaces, which the free one refuses."""
    lines = read_lines(path)
    try:
        return Reader(is_fixed=False).read(lines)
    except FileError as free:
        try:
            return Reader(is_fixed=True).read(lines)
        except FileError as fixed:
            raise (fixed if fixed.line > free.line else free) from None


def shown(word: str) -> str:
    return repr(word if len(word) <= 40 else word[:40] + "...")


class Reader:
    def __init__(self, is_fixed: bool) -> None:
        self.is_fixed, self.line, self.section = is_fixed, 0, ""
        self.name, self.sign, self.wanted, self.objective = "", 1.0, "", -1
        self.rows: dict[str, int] = {}
        self.kinds: list[str] = []
        self.columns: dict[str, int] = {}
        self.undeclared: dict[str, int] = {}  # columns that COLUMNS lacks, each with its line
        self.last_column, self.has_surplus = "", False
        self.entries: dict[tuple[int, int], float] = {}
        self.vectors: dict[str, dict[int, float]] = {"RHS": {}, "RANGES": {}}
        self.lower: dict[int, float] = {}
        self.upper: dict[int, float] = {}
        self.quadratic: dict[tuple[int, int], float] = {}
        self.unmirrored: dict[tuple[int, int], int] = {}  # in QMATRIX, each with its line
        self.sets: dict[str, list[str]] = {}
        self.notes: list[str] = []
        self.readers: dict[str, Callable[[list[str]], None]] = {
            "NAME": self.read_name,
            "OBJSENSE": self.read_sense,
            "OBJSENS": self.read_sense,
            "OBJNAME": self.read_objective_name,
            "OBJECT": lambda words: None,  # OBJECT BOUND, a hint in files from CUTEst
            "ROWS": self.read_row,
            "COLUMNS": self.read_column,
            "RHS": self.read_vector,
            "RANGES": self.read_vector,
            "BOUNDS": self.read_bound,
            "QUADOBJ": self.read_quadratic,
            "QMATRIX": self.read_quadratic,
            "QSECTION": self.read_quadratic,
            "ENDATA": self.read_surplus,
        }

    def error(self, cause: str) -> FileError:
        return FileError(cause, self.line)

    def note(self, text: str) -> None:
        self.notes.append(f"line {self.line}: {text}")

    def read(self, lines: Sequence[str]) -> Program:
        for self.line, text in enumerate(lines, 1):
            words = text.split()
            if not words or text[0] == "*" or words[0] == "*":
                continue
            if (len(words) == 1 or not text[0].isspace() or not self.section) and self.opens(words):
                continue
            if not self.section:
                raise self.error(f"an MPS file begins with NAME or ROWS, not {shown(words[0])}")
            if self.is_fixed and self.section not in (*HEADED[:5], "ENDATA"):
                words = self.fixed_fields(text)
            self.readers[self.section](words)
        if not self.section:
            raise FileError("the file is empty, or holds only comments")
        if self.section != "ENDATA":
            raise self.error(
                f"the file ends inside {self.section} with no ENDATA: is it cut short?"
            )
        return self.program()

    def opens(self, words: list[str]) -> bool:
        """Begin a section, if the words are its heading."""
        word = words[0].upper()
        if word == "NAME" and self.section not in ("", "ENDATA", *HEADED[1:4]):
            return False
        if len(words) > 1 and word not in HEADED:
            return False
        if word in UNSUPPORTED:
            raise self.error(f"{word} holds {UNSUPPORTED[word]}, which this command cannot solve")
        if word not in self.readers:
            if len(words) == 1 and self.section not in ("", "ENDATA", *HEADED[:4]):
                raise self.error(f"{shown(words[0])} is neither a section nor a whole entry")
            return False
        if word == "ROWS" and self.rows:
            raise self.error("a second ROWS section begins, but a file holds one program")
        self.section = word
        if word == "NAME":
            self.name = self.name or " ".join(words[1:])
        elif word == "QSECTION" and words[1:]:
            if self.row(" ".join(words[1:])) != self.objective:
                raise self.error("this is a quadratic constraint, which this command cannot solve")
        elif words[1:]:
            self.readers[word](words[1:])
        return True

    def fixed_fields(self, text: str) -> list[str]:
        if any(text[a:b].strip() for a, b in FIXED_GAPS):
            raise self.error("a field is outside its columns, in a file with spaces in its names")
        fields = [text[a:b].strip() for a, b in FIXED_FIELDS]
        if self.section == "COLUMNS" and not fields[1]:
            fields[1] = self.last_column
        return [field for field in fields if field]

    def number(self, word: str, finite: bool = True) -> float:
        try:
            value = float(word)
        except ValueError:
            try:
                value = float(word.lower().replace("d", "e"))  # Fortran's exponent
            except ValueError:
                value = math.nan
        if value != value or "_" in word:
            raise self.error(f"{shown(word)} is not a number")
        if finite and math.isinf(value):
            raise self.error(f"{shown(word)} is infinite, which only a limit may be")
        return value if finite or abs(value) < INFINITY else math.copysign(math.inf, value)

    def row(self, name: str) -> int:
        if name not in self.rows:
            raise self.error(f"the row {shown(name)} is not in ROWS")
        return self.rows[name]

    def column(self, name: str) -> int:
        if name not in self.columns:
            self.columns[name], self.undeclared[name] = len(self.columns), self.line
        return self.columns[name]

    def pairs(self, words: list[str], kind: str) -> Iterator[tuple[str, str]]:
        if not words or len(words) % 2:
            raise self.error(f"an entry of {self.section} is a name, then a {kind} and a number")
        return zip(words[::2], words[1::2], strict=True)

    def uncommented(self, words: list[str], start: int) -> list[str]:
        """A `$` begins a comment, unless it begins a name that the file has declared."""
        for k in range(start, len(words)):
            if words[k][0] == "$" and words[k] not in self.rows and words[k] not in self.columns:
                return words[:k]
        return words

    def is_first_set(self, name: str) -> bool:
        names = self.sets.setdefault(self.section, [name])
        if name not in names:
            names.append(name)
            self.note(f"only the first set of {self.section} is used, and not {shown(name)}")
        return name == names[0]

    def read_name(self, words: list[str]) -> None:
        if self.name or len(words) > 1:
            raise self.error(f"ROWS is expected, not {shown(words[0])}")
        self.name = words[0]

    def read_sense(self, words: list[str]) -> None:
        if len(words) > 1 or words[0].upper() not in SENSES:
            raise self.error(f"OBJSENSE is MIN or MAX, not {shown(' '.join(words))}")
        self.sign = SENSES[words[0].upper()]

    def read_objective_name(self, words: list[str]) -> None:
        if self.rows:
            raise self.error("OBJNAME must come before ROWS")
        self.wanted = " ".join(words)

    def read_surplus(self, words: list[str]) -> None:
        if not self.has_surplus:
            self.note("what follows ENDATA is ignored")
        self.has_surplus = True

    def read_row(self, words: list[str]) -> None:
        words = self.uncommented(words, 2)
        if len(words) != 2 or (kind := words[0].upper()) not in ("N", "L", "G", "E"):
            raise self.error("an entry of ROWS is N, L, G or E, and then a name")
        if words[1] in self.rows:
            raise self.error(f"the row {shown(words[1])} is declared twice")
        if kind == "N" and self.objective < 0 and self.wanted in ("", words[1]):
            self.objective = len(self.rows)
        self.rows[words[1]] = len(self.rows)
        self.kinds.append(kind)

    def read_column(self, words: list[str]) -> None:
        if len(words) > 1 and words[1].upper() == "'MARKER'":
            raise self.error(
                "integer variables begin here, but extrapipm solves continuous programs"
            )
        name = self.last_column = words[0]
        j = self.columns.setdefault(name, len(self.columns))
        self.undeclared.pop(name, None)
        for row, word in self.pairs(self.uncommented(words, 1)[1:], "row"):
            if (key := (self.row(row), j)) in self.entries:
                raise self.error(f"the column {shown(name)} has a second entry in {shown(row)}")
            self.entries[key] = self.number(word)

    def read_vector(self, words: list[str]) -> None:
        words, vector = self.uncommented(words, 1), self.vectors[self.section]
        if len(words) == 2 and words[0] not in self.rows and words[1] in self.rows:
            raise self.error(f"the row {shown(words[1])} has no number after it")
        if len(words) % 2 and not self.is_first_set(words.pop(0)):  # the set's name may be left out
            return
        for row, word in self.pairs(words, "row"):
            if (i := self.row(row)) in vector:
                raise self.error(f"the row {shown(row)} has a second entry in {self.section}")
            vector[i] = value = self.number(word, finite=False)
            may_be = {"L": math.inf, "G": -math.inf}.get(self.kinds[i])
            is_used = self.section == "RHS" and (self.kinds[i] != "N" or i == self.objective)
            if is_used and math.isinf(value) and value != may_be:
                raise self.error(f"the row {shown(row)} cannot have the right side {word}")

    def read_bound(self, words: list[str]) -> None:
        kind, *rest = self.uncommented(words, 2)
        if (kind := kind.upper()) in ("BV", "LI", "UI", "SC", "SI"):
            raise self.error(
                f"{kind} makes a variable discrete, but extrapipm solves continuous ones"
            )
        if kind not in ("LO", "UP", "FX", "FR", "MI", "PL"):
            raise self.error(f"a bound is LO, UP, FX, FR, MI or PL, not {shown(words[0])}")
        has_value = kind in ("LO", "UP", "FX")
        if len(rest) not in (2 if has_value else 1, 2, 3):
            raise self.error(
                f"{kind} is followed by a set's name, a column{', a number' * has_value}"
            )
        if has_value and len(rest) == 2 and rest[0] not in self.columns and rest[1] in self.columns:
            raise self.error(f"the column {shown(rest[1])} has no number after it")
        is_named = len(rest) == 3 or (len(rest) == 2 and not has_value)
        if is_named and not self.is_first_set(rest.pop(0)):
            return
        j = self.column(rest[0])
        value = self.number(rest[1], finite=False) if has_value else 0.0
        if math.isinf(value) and (kind, value > 0) not in (("LO", False), ("UP", True)):
            raise self.error(f"the bound {kind} cannot be {rest[1]}")
        if kind in ("LO", "FX", "FR", "MI"):
            self.lower[j] = value if has_value else -math.inf
        if kind in ("UP", "FX", "FR", "PL"):
            self.upper[j] = value if has_value else math.inf

    def read_quadratic(self, words: list[str]) -> None:
        i = self.column(words[0])
        for name, word in self.pairs(self.uncommented(words, 1)[1:], "column"):
            j, value = self.column(name), self.number(word)
            key = max(i, j), min(i, j)
            if key not in self.quadratic:
                self.quadratic[key] = value
                if i != j and self.section != "QUADOBJ":
                    self.unmirrored[j, i] = self.line if self.section == "QMATRIX" else 0
            elif self.unmirrored.pop((i, j), None) is None:
                hint = " (QUADOBJ lists one triangle, and QMATRIX both)" * (i != j)
                raise self.error(f"{shown(words[0])} and {shown(name)} have a second entry{hint}")
            elif not math.isclose(value, self.quadratic[key], rel_tol=1e-9):
                raise self.error(f"the entry differs from its mirror image, {self.quadratic[key]}")

    def refuse_misspelt(self) -> None:
        """HiGHS leaves a column with no linear entry out of COLUMNS, so a new name may be meant."""
        if not self.undeclared:
            return
        is_numbered = all(re.fullmatch(r"c\d+", name) for name in self.columns)  # by HiGHS
        bounded = self.lower.keys() | self.upper.keys()
        curved = {j for pair in self.quadratic for j in pair}
        for name, line in self.undeclared.items():
            j = self.columns[name]
            if not (is_numbered or (j, j) in self.quadratic or (j in bounded and j in curved)):
                raise FileError(f"the column {shown(name)} is not in COLUMNS", line)

    def program(self) -> Program:
        self.refuse_misspelt()
        if not self.columns:
            raise self.error("the file has no COLUMNS")
        if self.wanted and self.objective < 0:
            raise self.error(f"OBJNAME names {shown(self.wanted)}, which is not an N row")
        for line in filter(None, self.unmirrored.values()):
            raise FileError(
                "this entry has no mirror image, but QMATRIX lists both triangles", line
            )
        columns, n, m = list(self.columns), len(self.columns), len(self.rows)
        for j, value in self.upper.items():
            if value < 0 and j not in self.lower:
                self.lower[j] = -math.inf
                self.notes.append(
                    f"{shown(columns[j])} has a negative UP and no LO, so no lower bound"
                )
        kinds, rhs = np.array(self.kinds), filled(self.vectors["RHS"], m, 0.0)
        span = filled(self.vectors["RANGES"], m, np.nan)
        width = np.where(np.isnan(span), np.where(kinds == "E", 0, np.inf), np.abs(span))
        width[np.isinf(rhs)] = 0
        down = (kinds == "L") | ((kinds == "E") & (span < 0))
        low, high = rhs - np.where(down, width, 0), rhs + np.where(down, 0, width)
        low[np.isinf(rhs)], high[np.isinf(rhs)] = -np.inf, np.inf
        table, triangle = matrix(self.entries, m, n), matrix(self.quadratic, n, n)
        diagonal = matrix({key: v for key, v in self.quadratic.items() if key[0] == key[1]}, n, n)
        kept, has_cost = np.flatnonzero(kinds != "N"), self.objective >= 0
        return Program(
            name=self.name,
            sign=self.sign,
            H=csr_array(triangle - diagonal + triangle.T),
            c=table[[self.objective]].toarray()[0] if has_cost else np.zeros(n),
            constant=0.0 - rhs[self.objective] if has_cost else 0.0,
            A=table[kept],
            low=low[kept],
            high=high[kept],
            lb=filled(self.lower, n, 0.0),
            ub=filled(self.upper, n, np.inf),
            rows=[name for name, kind in zip(self.rows, self.kinds, strict=True) if kind != "N"],
            columns=columns,
            notes=self.notes,
        )


def filled(entries: dict[int, float], size: int, default: float) -> Array:
    vector = np.full(size, default)
    vector[list(entries)] = list(entries.values())
    return vector


def matrix(entries: dict[tuple[int, int], float], rows: int, columns: int) -> csr_array:
    i, j = np.array(list(entries), dtype=np.int32).reshape(-1, 2).T
    return csr_array((np.fromiter(entries.values(), float), (i, j)), (rows, columns))
