"""The segments of an .nl file, read into a model."""

from collections.abc import Callable
from functools import cached_property
from pathlib import Path

import numpy as np

from extrapipm.arrays import Array
from extrapipm.command.nl.header import open_nl
from extrapipm.command.nl.scanner import CUT_SHORT, Complementarity
from extrapipm.command.nl.trees import Trees
from extrapipm.command.text import FileError, read_bytes, shown
from extrapipm.graph.expressions import Builder, Op
from extrapipm.interop._ipopt import Settings, widen
from extrapipm.interop._model import OBJECTIVE, Model, scaled_graph
from extrapipm.interop._names import largest

OF_VARIABLES, OF_ROWS, OF_OBJECTIVES = range(3)  # a suffix's kind, in its two low bits
IS_REAL = 4
USED_SUFFIXES = ("scaling_factor", "ipopt_zL_in", "ipopt_zU_in", "sos", "sosno")
ABSENT = -1
REPEATED = "the file has this segment twice"


class Names:
    """From the .row and .col files, which are read only if a name is wanted."""

    def __init__(self, stub: Path, m: int, logical: int) -> None:
        self.stub, self.m, self.logical = stub, m, logical

    def listed(self, ending: str) -> list[str]:
        path = Path(f"{self.stub}{ending}")
        data = read_bytes(path) if path.is_file() else b""
        return [line.decode("utf-8-sig", "replace") for line in data.splitlines()]

    @cached_property
    def rows(self) -> list[str]:
        return self.listed(".row")

    @cached_property
    def columns(self) -> list[str]:
        return self.listed(".col")

    def row(self, i: int, first: int = 0, kind: str = "con") -> str:
        return self.rows[first + i] if first + i < len(self.rows) else f"_s{kind}[{i + 1}]"

    def column(self, j: int) -> str:
        return self.columns[j] if j < len(self.columns) else f"_svar[{j + 1}]"

    def objective(self, k: int) -> str:
        return self.row(k, self.m + self.logical, "obj")

    def limited(self, k: int) -> str:
        return self.row(k) if k < self.m else self.column(k - self.m)


class Reader:
    def __init__(self, data: bytes, stub: Path, variable_factors: Array | None = None) -> None:
        self.data, self.stub = data, stub
        self.header, self.scanner = header, scanner = open_nl(data)
        n, m = header.n, header.m
        self.names = Names(stub, m, header.logical)
        if header.logical:
            names = largest(np.ones(min(header.logical, len(data))), self.logical_name)
            raise FileError(f"extrapipm cannot solve logical constraints: {names}")
        if not n:
            raise FileError("the model has no variables", 2)
        self.builder = Builder(n)
        variables = list(range(n))
        if variable_factors is not None:  # the graph's variables are the model's times these
            variables = [
                self.builder.affine(1 / s, j, 0) for j, s in enumerate(variable_factors.tolist())
            ]
        self.trees = Trees(scanner, self.builder, variables, header.defined)
        # The two parts of each row, and then of each objective.
        self.nonlinear = [ABSENT] * (m + header.objectives)
        self.linear = self.nonlinear.copy()
        self.signs = [1.0] * header.objectives
        self.limits = {"r": (np.zeros(0),) * 2, "b": (np.zeros(0),) * 2}
        self.starts = {"x": np.zeros(n), "d": np.zeros(m)}
        self.suffixes: dict[tuple[int, str], Array] = {}
        self.entries = {"J": 0, "G": 0}
        self.seen: set[object] = set()
        self.read_segments()
        self.check_complete()
        self.refuse_discrete()

    def logical_name(self, k: int) -> str:
        return self.names.row(k, self.header.m, "logcon")

    def read_segments(self) -> None:
        readers: dict[str, Callable[[str], None]] = {
            **dict.fromkeys("CO", self.read_nonlinear),
            **dict.fromkeys("JG", self.read_linear),
            **dict.fromkeys("rb", self.read_limits),
            **dict.fromkeys("xd", self.read_start),
            **dict.fromkeys("kK", self.skip_column_counts),
            "V": lambda key: self.trees.read_definition(),
            "S": self.read_suffix,
            "F": self.refuse_function,
        }
        while not self.scanner.is_finished():
            if (key := chr(self.scanner.key())) not in readers:
                raise self.scanner.error(f"no segment begins with {key!r}")
            readers[key](key)

    def note_segment(self, segment: object) -> None:
        if segment in self.seen:
            raise self.scanner.error(REPEATED)
        self.seen.add(segment)

    def read_place(self, key: str, parts: list[int]) -> int:
        if key in "CJ":
            k = self.scanner.index(self.header.m, "constraint")
        else:
            k = self.header.m + self.scanner.index(self.header.objectives, "objective")
        if parts[k] != ABSENT:
            raise self.scanner.error(REPEATED)
        return k

    def read_nonlinear(self, key: str) -> None:
        k = self.read_place(key, self.nonlinear)
        if key == "O" and self.scanner.index(2, "sense"):
            self.signs[k - self.header.m] = -1.0
        self.scanner.end_line()
        self.nonlinear[k] = self.trees.read_tree()

    def read_linear(self, key: str) -> None:
        k, count = self.read_place(key, self.linear), self.scanner.count()
        self.scanner.end_line()
        self.linear[k] = self.trees.read_linear(count)
        self.entries[key] += count

    def read_limits(self, key: str) -> None:
        self.note_segment(key)
        self.scanner.end_line()
        try:
            self.limits[key] = self.scanner.read_limits(
                self.header.m if key == "r" else self.header.n
            )
        except Complementarity as found:
            name = (self.names.row if key == "r" else self.names.column)(*found.args)
            cause = f"{name} is a complementarity condition, which extrapipm cannot solve"
            raise self.scanner.error(cause) from None

    def read_start(self, key: str) -> None:
        self.note_segment(key)
        count, what = self.scanner.count(), "variable" if key == "x" else "constraint"
        self.scanner.end_line()
        indices, values = self.scanner.read_entries(count, self.starts[key].size, what)
        self.starts[key][indices] = values

    def skip_column_counts(self, key: str) -> None:
        count = self.scanner.count()
        self.scanner.end_line()
        self.scanner.skip_integers(count)

    def read_suffix(self, key: str) -> None:
        header, scanner = self.header, self.scanner
        flags, count, name = scanner.index(128, "kind of suffix"), scanner.count(), scanner.word()
        kind, is_used = flags % IS_REAL, name in USED_SUFFIXES
        if is_used:
            self.note_segment((kind, name))
        scanner.end_line()
        size = (header.n, header.m, header.objectives, 1)[kind]
        indices, values = scanner.read_entries(count, size, "entry", bool(flags & IS_REAL))
        if is_used:
            self.suffixes.setdefault((kind, name), np.zeros(size))[indices] = values

    def refuse_function(self, key: str) -> None:
        for _ in ("its number", "whether it takes strings", "how many arguments"):
            self.scanner.integer()
        name = shown(self.scanner.word())
        raise self.scanner.error(f"{name} is an imported function, which extrapipm cannot load")

    def check_complete(self) -> None:
        """A file that is cut between two segments shows it only by what the header counts."""
        header = self.header
        checks = {
            "the expression of a constraint or objective": ABSENT not in self.nonlinear,
            "the constraints' limits": "r" in self.seen or not header.m,
            "the variables' bounds": "b" in self.seen,
            "part of the Jacobian": self.entries["J"] >= header.jacobian_entries,
            "part of the objective's gradient": self.entries["G"] >= header.gradient_entries,
        }
        for part, is_there in checks.items():
            if not is_there:
                raise self.scanner.error(f"{part} should follow, but {CUT_SHORT}")

    def refuse_discrete(self) -> None:
        (lb, ub), is_integer = self.limits["b"], np.zeros(self.header.n)
        for group in self.header.integers:
            is_integer[group.start : group.stop] = 1
        is_integer[(lb == ub) & (lb == np.round(lb))] = 0
        if is_integer.any():
            raise FileError(
                f"extrapipm solves continuous models, but these are integer variables: "
                f"{largest(is_integer, self.names.column)}. Fix them, or relax them."
            )
        is_ordered = sum(np.abs(self.suffix(OF_VARIABLES, name)) for name in ("sos", "sosno"))
        if np.any(is_ordered):
            names = largest(np.sign(is_ordered), self.names.column)
            raise FileError(f"extrapipm cannot solve special ordered sets, which hold {names}")

    def suffix(self, kind: int, name: str) -> Array:
        size = (self.header.n, self.header.m, self.header.objectives)[kind]
        return self.suffixes.get((kind, name), np.zeros(size))

    def starting_duals(self) -> Array:
        lower, upper = (self.suffix(OF_VARIABLES, f"ipopt_z{side}_in") for side in "LU")
        return np.r_[self.starts["d"], lower + upper]

    def outputs(self, objective: int | None) -> list[int]:
        m = self.header.m
        sums = [
            first if second == ABSENT else self.builder.binary(Op.ADD, first, second)
            for first, second in zip(self.nonlinear, self.linear, strict=True)
        ]
        return [self.builder.constant(0) if objective is None else sums[m + objective], *sums[:m]]

    def model(self, objective: int | None, settings: Settings) -> Model:
        """`objective` counts from 0, and is None in a search for any feasible point."""
        m, names, k = self.header.m, self.names, objective or 0

        def name(index: int) -> str:
            return names.objective(k) if index == OBJECTIVE else names.limited(index)

        columns, rows, costs = (self.suffix(kind, "scaling_factor") for kind in range(3))
        given = np.r_[0 if objective is None else costs[k], rows, columns]
        factors = np.where((given != 0) & settings.may_scale, np.abs(given), 1.0)
        factors[0] *= settings.sign * (1.0 if objective is None else self.signs[k])
        # A suffix may stand anywhere in the file, so scaled variables take a second pass.
        is_scaled = (factors[1 + m :] != 1).any()
        source = Reader(self.data, self.stub, factors[1 + m :]) if is_scaled else self
        graph = scaled_graph(source.builder, source.outputs(objective), factors)
        low, high = (widen(np.r_[self.limits["r"][end], self.limits["b"][end]]) for end in (0, 1))
        return Model(graph, factors, self.starts["x"], low, high, name)
