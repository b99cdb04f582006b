"""MPS and QPS files, in the free format or the fixed one. docs/command.md lists the conventions."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from extrapipm.arrays import Array
from extrapipm.command.entries import Entries, first_listings, symmetric
from extrapipm.command.text import FileError, decode, shown, split_lines

INFINITY = 1e20
FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
FIXED_GAPS = ((0, 1), (3, 4), (12, 14), (22, 24), (36, 39), (47, 49), (61, 62))
SENSES = {
    stem + ending: sign
    for stem, sign in (("MIN", 1.0), ("MAX", -1.0))
    for ending in ("", "IMIZE", "IMISE", "IMUM")
}
SENSE_COMMENT = re.compile(r"\s*\*\s*SENSE\s*:\s*(\w+)\s*", re.IGNORECASE)  # as PuLP writes it
UNSUPPORTED = {
    "QCMATRIX": "quadratic constraints",
    "CSECTION": "cones",
    "SOS": "special ordered sets",
    "SETS": "special ordered sets",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise linear costs",
}
# The sections that hold one word or name, on the heading's line or the next.
SETTINGS = ("NAME", "OBJSENSE", "OBJSENS", "OBJNAME", "REFROW")
# The sections whose heading may have more words after it.
HEADED = (*SETTINGS, "OBJECT", "QSECTION", "QCMATRIX", "CSECTION")
# The sections whose entries begin with a column's name.
MATRICES = ("COLUMNS", "QUADOBJ", "QMATRIX", "QSECTION")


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


def read_mps(data: bytes) -> Program:
    """The formats differ only where a name is blank or has spaces, which the free one refuses."""
    text = decode(data)
    try:
        return Reader(is_fixed=False).read(text)
    except FileError as free:
        try:
            return Reader(is_fixed=True).read(text)
        except FileError as fixed:
            raise (fixed if fixed.line > free.line else free) from None


class Reader:
    def __init__(self, is_fixed: bool) -> None:
        self.is_fixed, self.line, self.section, self.heading_line = is_fixed, 0, "", 0
        self.awaits_name = False  # after a heading whose next line may look like another
        self.has_indents = True  # whether the last entry was indented
        self.name, self.wanted, self.objective = "", "", -1
        self.sign, self.commented_sign = 0.0, 0.0
        self.rows: dict[str, int] = {}
        self.kinds: list[str] = []
        self.columns: dict[str, int] = {}
        self.undeclared: dict[str, int] = {}  # columns that COLUMNS lacks, each with its line
        self.last_column, self.has_surplus, self.integer_marker = "", False, 0
        self.linear = Entries()
        self.vectors: dict[str, dict[int, float]] = {"RHS": {}, "RANGES": {}}
        self.lower: dict[int, float] = {}
        self.upper: dict[int, float] = {}
        self.quadratic = Entries()
        self.quadratic_sections: list[str] = []  # of each entry
        self.sets: dict[str, dict[str, None]] = {}
        self.notes: list[str] = []
        self.readers: dict[str, Callable[[list[str]], None]] = {
            "NAME": self.read_name,
            "OBJSENSE": self.read_sense,
            "OBJSENS": self.read_sense,
            "OBJNAME": self.read_objective_name,
            "OBJECT": lambda words: None,  # OBJECT BOUND, a hint in files from CUTEst
            "REFROW": lambda words: None,  # the weights of special ordered sets
            "ROWS": self.read_row,
            "LAZYCONS": self.read_row,
            "USERCUTS": self.read_row,
            "COLUMNS": self.read_column,
            "RHS": self.read_vector,
            "RANGES": self.read_vector,
            "BOUNDS": self.read_bound,
            "QUADOBJ": self.read_quadratic,
            "QMATRIX": self.read_quadratic,
            "QSECTION": self.read_quadratic,
            "ENDATA": self.read_surplus,
        } | dict.fromkeys(UNSUPPORTED, self.refuse_section)

    def error(self, cause: str) -> FileError:
        return FileError(cause, self.line)

    def note(self, text: str) -> None:
        self.notes.append(f"line {self.line}: {text}")

    def read(self, content: str) -> Program:
        for self.line, text in enumerate(split_lines(content), 1):
            if not (words := text.split()):
                continue
            is_indented = text[0].isspace()
            if words[0][0] == "*" and self.is_comment(words, is_indented):
                self.read_comment(text, words)
            elif self.is_heading(words, is_indented):
                self.open_section(words)
            elif not self.section:
                raise self.error(f"an MPS file begins with NAME or ROWS, not {shown(words[0])}")
            else:
                if self.is_fixed and self.section not in (*SETTINGS, "OBJECT", "ENDATA"):
                    words = self.fixed_fields(text)
                self.has_indents, self.awaits_name = is_indented, False
                self.readers[self.section](words)
        if not self.section:
            raise FileError("the file is empty, or holds only comments")
        if self.section != "ENDATA":
            raise self.error(
                f"the file ends inside {self.section} with no ENDATA: is it cut short?"
            )
        return self.program()

    def has_pair(self, words: list[str], start: int) -> bool:
        """Whether a declared name and a number stand at `start`, as in this section's entries."""
        is_quadratic = self.section in MATRICES[1:]
        return (
            len(words) > start + 1
            and words[start] in (self.columns if is_quadratic else self.rows)
            and not math.isnan(parse_number(words[start + 1]))
        )

    def is_entry(self, words: list[str]) -> bool:
        if self.section in ("RHS", "RANGES"):  # the set's name may be left out
            return self.has_pair(words, 0) or self.has_pair(words, 1)
        return self.section in MATRICES and self.has_pair(words, 1)

    def is_comment(self, words: list[str], is_indented: bool) -> bool:
        """For a line that begins with a star, which may also begin a name if it is indented."""
        if not is_indented:
            return True
        if self.section == "OBJNAME" and self.awaits_name and len(words) == 1:
            return False
        if self.section in ("", *SETTINGS):
            return True
        return words[0] == "*" and not self.is_entry(words)

    def read_comment(self, text: str, words: list[str]) -> None:
        if not self.rows and (sense := SENSE_COMMENT.fullmatch(text)):
            self.commented_sign = SENSES.get(sense[1].upper(), 0.0)
        could_be_entry = text[0].isspace() or not self.has_indents or not self.columns
        if could_be_entry and len(words) > 1 and self.is_entry(words[:1] + words[1:][-2:]):
            self.note(
                "this is read as a comment. If it is an entry, indent it, or rename "
                f"{shown(words[0])} so that it does not begin with a star."
            )

    def is_heading(self, words: list[str], is_indented: bool) -> bool:
        """A section's word may also be the name of a row, a column or a set."""
        has_entries = self.section not in ("", *SETTINGS, "ENDATA")
        if len(words) > 1 and is_indented and has_entries:
            return False
        word = words[0].upper()
        if len(words) > 1:
            is_misplaced = word in ("NAME", "OBJNAME") and has_entries
            return word in HEADED and not is_misplaced and not self.is_entry(words)
        if has_entries and word not in self.readers:
            raise self.error(f"{shown(words[0])} is neither a section nor a whole entry")
        return word in self.readers and not (self.awaits_name and (is_indented or word != "ROWS"))

    def open_section(self, words: list[str]) -> None:
        word, rest = words[0].upper(), words[1:]
        if word == "ROWS" and self.rows:
            raise self.error("a second ROWS section begins, but a file holds one program")
        if word == "OBJECT" and " ".join(rest).upper() not in ("", "BOUND"):
            raise self.error(f"{shown(' '.join(words))} is neither a section nor a whole entry")
        self.section, self.heading_line = word, self.line
        self.awaits_name = word in ("OBJNAME", "REFROW") and not rest
        if word == "NAME":
            self.name = self.name or " ".join(rest)
        elif word == "USERCUTS":
            self.note("USERCUTS only help a search for integers, so they are left out")
        elif word == "QSECTION" and rest:
            if self.row(" ".join(rest)) != self.objective:
                raise self.error("this is a quadratic constraint, which this command cannot solve")
        elif rest and word in SETTINGS:
            self.readers[word](rest)

    def refuse_section(self, words: list[str]) -> None:
        cause = f"{self.section} holds {UNSUPPORTED[self.section]}, which this command cannot solve"
        raise FileError(cause, self.heading_line)

    def fixed_fields(self, text: str) -> list[str]:
        if any(text[a:b].strip() for a, b in FIXED_GAPS):
            raise self.error("a field is outside its columns, in a file with spaces in its names")
        fields = [text[a:b].strip() for a, b in FIXED_FIELDS]
        if self.section == "COLUMNS" and not fields[1]:
            fields[1] = self.last_column
        return [field for field in fields if field]

    def number(self, word: str, finite: bool = True) -> float:
        if math.isnan(value := parse_number(word)):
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
        names = self.sets.setdefault(self.section, {name: None})
        if name not in names:
            names[name] = None
            self.note(f"only the first set of {self.section} is used, and not {shown(name)}")
        return name == next(iter(names))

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
        self.kinds.append("N" if self.section == "USERCUTS" else kind)

    def read_column(self, words: list[str]) -> None:
        if len(words) > 1 and words[-2].upper() == "'MARKER'":
            self.integer_marker = 0 if words[-1].upper() in ("'INTEND'", "'SOSEND'") else self.line
            return
        name = self.last_column = words[0]
        if self.integer_marker:
            cause = f"the marker makes {shown(name)} an integer or otherwise discrete variable"
            raise FileError(f"{cause}, but extrapipm solves continuous ones", self.integer_marker)
        j = self.columns.setdefault(name, len(self.columns))
        self.undeclared.pop(name, None)
        for row, word in self.pairs(self.uncommented(words, 1)[1:], "row"):
            self.linear.add(self.row(row), j, self.number(word), self.line)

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
        is_lower, is_upper = kind not in ("UP", "PL"), kind not in ("LO", "MI")
        if (is_lower and j in self.lower) or (is_upper and j in self.upper):
            self.note(f"{shown(rest[0])} already has such a bound, so this {kind} is ignored")
            return
        if is_lower:
            self.lower[j] = value if has_value else -math.inf
        if is_upper:
            self.upper[j] = value if has_value else math.inf

    def read_quadratic(self, words: list[str]) -> None:
        i = self.column(words[0])
        for name, word in self.pairs(self.uncommented(words, 1)[1:], "column"):
            self.quadratic.add(i, self.column(name), self.number(word), self.line)
            self.quadratic_sections.append(self.section)

    def linear_part(self) -> csr_array:
        i, j, values, lines = self.linear.table()
        table = csr_array((values, (i, j)), (len(self.rows), len(self.columns)))
        if table.nnz < values.size:
            k = np.flatnonzero(first_listings(i, j) != np.arange(values.size))[0]
            column, row = shown(list(self.columns)[j[k]]), shown(list(self.rows)[i[k]])
            raise FileError(f"the column {column} has a second entry in {row}", int(lines[k]))
        return table

    def quadratic_part(self) -> csr_array:
        i, j, values, lines = self.quadratic.table()
        order, sections = np.arange(values.size), np.array(self.quadratic_sections, dtype=object)
        first = first_listings(np.maximum(i, j), np.minimum(i, j))
        is_first = first == order
        is_repeated = (first_listings(i, j) != order) | (~is_first & (sections == "QUADOBJ"))
        for k in np.flatnonzero(is_repeated)[:1]:
            names = " and ".join(shown(list(self.columns)[column]) for column in (i[k], j[k]))
            hint = " (QUADOBJ lists one triangle, and QMATRIX both)" if i[k] != j[k] else ""
            raise FileError(f"{names} have a second entry{hint}", int(lines[k]))
        for k in np.flatnonzero(~np.isclose(values, values[first], rtol=1e-9, atol=0))[:1]:
            cause = f"the entry differs from its mirror image, {values[first[k]]}"
            raise FileError(cause, int(lines[k]))
        is_alone = (np.bincount(first)[first] == 1) & (i != j)
        for k in np.flatnonzero(is_alone & (sections == "QMATRIX"))[:1]:
            cause = "this entry has no mirror image, but QMATRIX lists both triangles"
            raise FileError(cause, int(lines[k]))
        return symmetric(i[is_first], j[is_first], values[is_first], len(self.columns))

    def refuse_misspelt(self, H: csr_array) -> None:
        """HiGHS leaves a column with no linear entry out of COLUMNS, so a new name may be meant."""
        if not self.undeclared:
            return
        is_numbered = all(re.fullmatch(r"c\d+", name) for name in self.columns)  # by HiGHS
        bounded = self.lower.keys() | self.upper.keys()
        is_curved, is_squared = np.diff(H.indptr) > 0, H.diagonal() != 0
        for name, line in self.undeclared.items():
            j = self.columns[name]
            if not (is_numbered or is_squared[j] or (j in bounded and is_curved[j])):
                raise FileError(f"the column {shown(name)} is not in COLUMNS", line)

    def program(self) -> Program:
        if not self.columns:
            raise self.error("the file has no COLUMNS")
        table, H = self.linear_part(), self.quadratic_part()
        self.refuse_misspelt(H)
        if self.wanted and self.objective < 0:
            raise self.error(f"OBJNAME names {shown(self.wanted)}, which is not an N row")
        if not self.sign and self.commented_sign < 0:
            self.notes.append("the objective is maximized, as the comment *SENSE says")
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
        kept, has_cost = np.flatnonzero(kinds != "N"), self.objective >= 0
        return Program(
            name=self.name,
            sign=self.sign or self.commented_sign or 1.0,
            H=H,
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


def parse_number(word: str) -> float:
    """NaN if it is none. Fortran writes an exponent with D."""
    if "_" in word:
        return math.nan
    try:
        return float(word)
    except ValueError:
        return parse_number(word.lower().replace("d", "e")) if "d" in word.lower() else math.nan
