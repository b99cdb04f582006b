"""The command on .nl files, against closed forms, and as Pyomo calls it."""

import gzip
import json
import math
import os
import re
import struct
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from libraries import library
from numpy.testing import assert_allclose

from extrapipm.command.main import main
from extrapipm.command.nl.segments import Reader
from extrapipm.command.text import FileError
from extrapipm.interop._ipopt import Settings

EXAMPLES = Path(__file__).parents[1] / "examples"
CAN = (EXAMPLES / "can.nl").read_text("utf-8")
RADIUS = (330 / (2 * math.pi)) ** (1 / 3)


def changed(*pairs):
    text = CAN
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new, 1)
    return text


def as_binary(text, order="<", letter="b"):
    lines = [line.partition("#")[0].split() for line in text.splitlines()]
    lines[0][0], lines[5][2] = letter + lines[0][0][1:], str(1 + (order == ">"))
    data, segment = "".join(" ".join(words) + "\n" for words in lines[:10]).encode(), ""
    for words in lines[10:]:
        key, forms = "", "id" if len(words) > 1 else "i"
        if words[0][0].isalpha() or segment in "rb":
            key, words = words[0][0], [word for word in (words[0][1:], *words[1:]) if word]
            segment = key if key.isalpha() else segment
            short = key == "s" or key + letter == "oz"
            forms = ("d" if key in "n01234" else "h" if short else "i") * len(words)
        if key == "S":
            words, forms = [*words[:2], len(words[2]), words[2]], f"iii{len(words[2])}s"
        numbers = [
            word.encode() if form.isdigit() else float(word) if form == "d" else int(word)
            for word, form in zip(words, forms, strict=False)
        ]
        data += key.encode() + struct.pack(order + forms, *numbers)
    return data


def run(folder, content, *more):
    file, output = folder / "can.nl", folder / "result.json"
    file.write_bytes(content if isinstance(content, bytes) else content.encode())
    for name in ("can.row", "can.col"):
        (folder / name).write_bytes((EXAMPLES / name).read_bytes().replace(b"\n", b"\r\n"))
    output.unlink(missing_ok=True)
    code = main([str(file), "--output", str(output), *more])
    return code, json.loads(output.read_text("utf-8")) if output.exists() else None


def model_of(content):
    data = content if isinstance(content, bytes) else content.encode()
    reader = Reader(data, Path("absent"))
    return reader.model(0 if reader.header.objectives else None, Settings())


SCALED = CAN + "S4 1 scaling_factor\n0 10\nS5 1 scaling_factor\n0 0.01\nS4 1 other\n1 3\n"
SPELLINGS = {
    "plain": CAN,
    "gzip": gzip.compress(CAN.encode()),
    "Windows": b"\xef\xbb\xbf" + CAN.replace("\n", "\r\n").encode() + b"\x1a",
    "UTF-16": CAN.encode("utf-16"),
    "empty lines and indents": "\n" + CAN.replace("\n", " \n\n  "),
    "binary": as_binary(CAN),
    "big-endian": as_binary(changed("n2\n", "s2\n", "n2\n", "l2\n"), ">"),
    "short operators": as_binary(CAN, letter="z"),
    "scaled": SCALED,
    "scaled and binary": as_binary(SCALED),
    "linear part of a definition": changed(
        "V2 0 0", "V2 1 0", "o2\nn3.1", "1 4\no1\no2\nn3.1", "n2\nC0", "n2\no2\nn4\nv1\nC0"
    ),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_each_spelling_gives_the_same_optimum(name, tmp_path):
    code, found = run(tmp_path, SPELLINGS[name])
    assert code == 0 and found["fun"] == pytest.approx(6 * math.pi * RADIUS**2)
    assert found["x"] == pytest.approx({"radius": RADIUS, "height": 2 * RADIUS})
    assert found["duals"] == pytest.approx({"volume": 2 / RADIUS, "slim": 0}, abs=1e-8)


def with_objective(tree):
    return re.sub(r"(?s)(# surface\n).*(?=x2)", r"\1" + tree.replace(" ", "\n") + "\n", CAN)


UNARY = """13 floor 14 ceil 15 fabs 37 tanh 38 tan 39 sqrt 40 sinh 41 sin 42 log10 43 log 44 exp
45 cosh 46 cos 47 atanh 49 atan 50 asinh 51 asin 53 acos""".split()  # noqa: SIM905
TREES = {
    **{
        f"o{code} o15 v0": lambda x, y, name=name: getattr(math, name)(abs(x))
        for code, name in zip(UNARY[::2], UNARY[1::2], strict=True)
    },
    "o52 o0 n2 v0": lambda x, y: math.acosh(2 + x),
    "o3 o1 v0 v1 o16 v1": lambda x, y: (x - y) / -y,
    "o4 v0 v1": math.fmod,
    "o5 o15 v0 v1": lambda x, y: abs(x) ** y,
    "o6 v0 v1": lambda x, y: max(x - y, 0),
    "o11 3 v0 v1 n0.2": lambda x, y: min(x, y, 0.2),
    "o12 3 v0 v1 n0.2": lambda x, y: max(x, y, 0.2),
    "o48 v0 v1": math.atan2,
    "o54 3 v0 v1 v2": lambda x, y: x + y + math.pi * x**2,
    "o55 v0 v1": lambda x, y: math.trunc(x / y),
    "o57 v0 n2": lambda x, y: round(x, 2),
    "o58 v0 n1": lambda x, y: math.trunc(10 * x) / 10,
    "o35 o20 o22 v0 n0 o29 v1 n0 v0 v1": lambda x, y: x if x < 0 or y > 0 else y,
    "o35 o21 o23 v0 n0 o34 o28 v1 n0 v0 v1": lambda x, y: x if x <= 0 and y < 0 else y,
    "o35 o73 o22 v0 n0 o22 v1 n0 v0 v1": lambda x, y: x if (x < 0) == (y < 0) else y,
    "o59 3 o22 v0 n0 o24 v1 v1 o30 v0 v0": lambda x, y: (x < 0) + 1,
    "o64 3 n-1 n-0.5 n2 n0.3 n5 v0": lambda x, y: np.interp(
        x, [-1, -0.5, 0.3, 1], [-0.5, -1, 0.6, 4.1]
    ),
    "o79 v0": lambda x, y: 1 / (1 + math.exp(-x)),
    "o80 v0 n1.5": lambda x, y: math.copysign(abs(x) ** 1.5, x),
}


@pytest.mark.parametrize("tree", TREES)
def test_each_operator_has_its_value(tree):
    graph = model_of(with_objective(tree)).graph
    for x in np.random.default_rng(0).uniform(-1, 1, (12, 2)):
        assert graph.values(x)[0] == pytest.approx(TREES[tree](*x), abs=1e-12)


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        (changed("2 330", "2 330,5"), 37, "'330,5' is not a number"),
        (changed("2 330", "2 330 5"), 37, "one word too many"),
        (changed("2 330", "2"), 37, "lacks an entry"),
        (changed("2 330", "2 nan"), 37, "nothing can lie"),
        (changed("1 0\nb", "b"), 38, "2 lines of limits"),
        (changed("v1\nC1", "v7\nC1"), 20, "no variable numbered 7"),
        (changed("v0\nn2", "v2\nn2"), 15, "v2 is used before"),
        (changed("o5", "o9"), 14, "o9 is no operator"),
        (changed("o5", "o74"), 14, "alldiff"),
        (changed("o0\n", "o54\n2000000000\n"), 27, "2000000000 entries"),
        (changed("C1", "C0"), 21, "twice"),
        (changed("k1", "Q1"), 42, "no segment begins with 'Q'"),
        (changed(" 2 2 1 0 0", " 2000000000 2 1 0 0"), 2, "more than the file holds"),
        (changed(" 4 2", " 4 two"), 8, "'two' is not a count"),
        (changed("1 0\nb", "5 1 1\nb"), 38, "slim is a complementarity"),
        (changed("V2", "F0 1 -1 gsl_gamma\nV2"), 11, "'gsl_gamma' is an imported function"),
        (changed(" 0 0 0 0 0", " 0 0 1 0 0"), None, "integer variables: height"),
        (changed(" 2 2 1 0 0", " 2 2 1 0 0 1"), None, "logical constraints: surface"),
        (CAN + "S0 1 sosno\n1 1\n", None, "ordered sets, which hold height"),
        (CAN[: CAN.index("G0")], 49, "gradient should follow"),
        (with_objective("o16 " * (10**6 + 1) + "v0"), 10**6 + 24, "deeper than the limit"),
        ("var x;\n", 1, "begins with g or b"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_what_cannot_be_read_gets_its_line_and_cause(content, line, cause, tmp_path, capsys):
    assert run(tmp_path, content) == (2, None)
    message = capsys.readouterr().err
    assert cause in message and (f"line {line}: " in message if line else ": line" not in message)


@pytest.mark.parametrize("data", [CAN.encode(), as_binary(CAN)], ids=["text", "binary"])
def test_a_file_cut_anywhere_is_refused(data):
    for size in range(len(data)):
        with pytest.raises(FileError, match=r"cut short|lacks an entry|is not a number"):
            model_of(data[:size])


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 2**31))
def test_no_damage_raises_another_exception(seed):
    rng = np.random.default_rng(seed)
    data = bytearray(as_binary(SCALED) if seed % 2 else re.sub("\t#.*", "", SCALED).encode())
    for k in rng.integers(len(data), size=rng.integers(1, 4)):
        start = rng.integers(len(data))
        pieces = rng.bytes(1), b"%d" % rng.integers(100), b"", data[start : start + 9]
        data[k : k + 1] = pieces[rng.integers(4)]
    try:
        model = model_of(bytes(data))
    except FileError as error:
        assert str(error)
    else:
        assert model.graph.values(model.x0).size == 1 + model.m


def test_ampls_protocol(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("extrapipm_options", "max_iter 1 print_level = 0")
    Path("a.b.nl").write_text(changed("g3 1 1 0", "g3 1 3 0 1e-05"), "utf-8")
    assert main(["a.b", "-AMPL"]) == 0 and "residual" not in capsys.readouterr().out
    assert "objno 0 400" in Path("a.b.sol").read_text("utf-8")
    assert main(["a.b.nl", "-AMPL", "max_iter=50"]) == 0
    lines = Path("a.b.sol").read_text("utf-8").splitlines()
    assert lines[1:12] == ["", "Options", "5", "1", "3", "0", "2", "2", "2", "2", "1e-05"]
    assert_allclose(np.array(lines[12:16], float), [2 / RADIUS, 0, RADIUS, 2 * RADIUS], atol=1e-8)
    assert lines[16] == "objno 0 0"
    assert main(["a.b", "-AMPL", "objno=2"]) == 2 and not Path("a.b.sol").exists()


def test_starting_duals_shorten_a_solve(tmp_path):
    start = f"d1\n0 {2 / RADIUS}\nx2\n0 {RADIUS}\n1 {2 * RADIUS}\n"
    text = changed("x2\n0 1\n1 1\n", start)
    cold, warm = (run(tmp_path, text, f"warm_start_init_point={word}")[1] for word in ("no", "yes"))
    assert warm["success"] and warm["nit"] <= min(1, cold["nit"])


@pytest.mark.skipif(os.name == "nt", reason="the stand-in for the installed command is a script")
@pytest.mark.parametrize("power", [2, 4])
def test_pyomos_asl_route(power, tmp_path):
    pyo = library("pyomo.environ")
    program = tmp_path / "extrapipm"
    program.write_text(f'#!/bin/sh\nexec "{sys.executable}" -m _extrapipm_command "$@"\n', "utf-8")
    program.chmod(0o755)
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(None, 1)), pyo.Var()
    m.miss = pyo.Expression(expr=(m.x - 3) ** power + 1)
    m.row = pyo.Constraint(expr=m.x + m.y >= 5)
    m.gain = pyo.Objective(expr=-m.miss - m.y**2, sense=pyo.maximize)
    m.dual, m.ipopt_zU_out = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    results = pyo.SolverFactory(f"asl:{program}").solve(m, options={"max_iter": 99})
    pyo.assert_optimal_termination(results)
    found = [m.x(), m.y(), m.dual[m.row], m.ipopt_zU_out[m.x]]
    assert_allclose(found, [1, 4, -8, 8 + power * 2 ** (power - 1)])
