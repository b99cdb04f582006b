"""The command, and its reader of MPS files. HiGHS writes files and gives the truth."""

import bz2
import gzip
import json
import lzma
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from libraries import library
from numpy.testing import assert_allclose
from scipy.sparse import csc_array

from extrapipm.command import text
from extrapipm.command.main import main
from extrapipm.command.mps import read_mps

ROOT = Path(__file__).parents[1]
PLAN = (ROOT / "examples" / "plan.qps").read_text("utf-8")
# With the machine, the blend and the bound on tables active, the optimum is known by hand.
BEST = {"fun": 2012.074375, "x": [150.25, 300, 110.25], "duals": [0.1475, 0, 1.1025]}


def run(folder, content, *more):
    file, output = folder / "program.mps", folder / "result.json"
    file.write_bytes(content if isinstance(content, bytes) else content.encode())
    output.unlink(missing_ok=True)
    code = main([str(file), "--output", str(output), *more])
    return code, json.loads(output.read_text("utf-8")) if output.exists() else None


def changed(old, new):
    assert old in PLAN
    return PLAN.replace(old, new)


SPELLINGS = {
    "plain": PLAN,
    "gzip": gzip.compress(PLAN.encode()),
    "bzip2": bz2.compress(PLAN.encode()),
    "Windows": b"\xef\xbb\xbf" + PLAN.replace("\n", "\r\n").encode() + b"\x1a",
    "UTF-16": PLAN.encode("utf-16"),
    "Latin-1": changed("spare", "sp\xe4re").encode("latin-1"),
    "tabs": re.sub(" +", "\t", PLAN),
    "no indents": re.sub("(?m)^ +", "", PLAN),
    "all indented": re.sub("(?m)^", "  ", PLAN),
    "lower case": PLAN.lower(),
    "spaces in names": changed("machine", "the saw").replace("chairs", "a seat"),
    "no set names": re.sub("(?m)(?<= )(RHS|RNG|BND)", "   ", PLAN),
    "continued column": changed("    chairs    demand", "              demand"),
    "sense on one line": changed("OBJSENSE\n    MAX", "OBJSENSE MAXIMIZE"),
    "Fortran and infinity": changed("1200.5", "1.2005D+3").replace(
        "FR BND       spare", "LO BND spare -1e30"
    ),
    "comments": changed("tables           300.0", "tables 300 $ the store is full\n\n* more"),
    "free row first": changed("ROWS", "OBJNAME profit\nROWS\n N  other"),
    "QMATRIX": changed("QUADOBJ", "QMATRIX\n tables chairs -0.002"),
    "QSECTION": changed("QUADOBJ", "QSECTION profit"),
    "quadratic part last": changed("QUADOBJ", "ENDATA\nNAME PLAN\nQUADOBJ"),
    "second set": changed("RANGES", " OTHER machine 5\nRANGES"),
    "British sense": changed("    MAX", "    Maximise"),
    "PuLP's sense": "*SENSE:Maximize\n" + changed("OBJSENSE\n    MAX\n", ""),
    "sense and comment": "*SENSE:Minimize\n" + PLAN,
    "lazy rows": changed(" G  demand", "LAZYCONS\n G  demand"),
    "cuts": changed("COLUMNS", "USERCUTS\n L cut\nCOLUMNS\n chairs cut 1"),
    "reference row": changed("ROWS", "REFROW\n demand\nROWS").replace("ENDATA", "SOS\nENDATA"),
    "empty markers": changed("COLUMNS", "COLUMNS\n M 'MARKER' 'INTORG'\n M 'MARKER' 'INTEND'"),
    "indented comment": changed("COLUMNS", "COLUMNS\n  * the products come first"),
    "range on L": changed(" E  blend", " L  blend").replace("RANGES", " RHS blend 40\nRANGES"),
    "negative range": changed("RANGES", " RHS blend 40\nRANGES").replace("40.0", "-40"),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_each_spelling_gives_the_same_optimum(name, tmp_path):
    code, found = run(tmp_path, SPELLINGS[name])
    assert (code, found["status"]) == (0, 0) and found["fun"] == pytest.approx(BEST["fun"])
    for key in ("x", "duals"):
        assert_allclose(list(found[key].values()), BEST[key], atol=1e-6)


@pytest.mark.parametrize("word", ["object", "NAME", "ObjSense", "qsection", "RHS", "sos", "refrow"])
@pytest.mark.parametrize("role", ["chairs", "machine", "profit"])
def test_a_name_may_be_a_sections_word(word, role, tmp_path):
    named = re.sub(" (RHS|RNG) ", " SET ", changed("ROWS", "OBJNAME\nprofit\nROWS\n N other"))
    named = named.replace(role, word)
    for spelling in (named, re.sub("(?m)^ +(SET +)?", "", named)):
        assert run(tmp_path, spelling, "--quiet")[1]["fun"] == pytest.approx(BEST["fun"])


@pytest.mark.parametrize("name", ["*", "*chair"])
def test_a_name_that_begins_with_a_star(name, tmp_path, capsys):
    assert run(tmp_path, changed("chairs", name))[1]["x"][name] == pytest.approx(BEST["x"][0])
    run(tmp_path, f"ROWS\nN c\nCOLUMNS\nx c 1\n{name} c -1\nENDATA")
    assert "line 5: this is read as a comment" in capsys.readouterr().err


BOUNDS = st.sampled_from(["UP B x 3", "UP B x 4", "LO B x 1", "FX B x 2", "MI B x", "FR B x"])


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(st.lists(BOUNDS, min_size=2, max_size=3))
def test_repeated_bounds_are_read_as_highs_reads_them(tmp_path_factory, entries):
    file, highs = tmp_path_factory.getbasetemp() / "bounds.mps", library("highspy").Highs()
    file.write_text(
        "\n ".join(["NAME\nROWS\n N c\nCOLUMNS\n x c 1\nBOUNDS", *entries]) + "\nENDATA"
    )
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(file))
    ours, theirs = read_mps(file.read_bytes()), highs.getLp()
    assert [*ours.lb, *ours.ub] == [*theirs.col_lower_, *theirs.col_upper_]


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
def test_the_limits_on_size_hold(compress, tmp_path, capsys, monkeypatch):
    assert run(tmp_path, compress(b"NAME\n" + b"x" * (text.LONGEST_LINE + 1))) == (2, None)
    assert "line 2: the line is longer than the limit" in capsys.readouterr().err
    monkeypatch.setattr(text, "MOST_EXPANDED", text.MIB)
    assert run(tmp_path, compress(bytes(text.MIB)) * 1000) == (2, None)
    assert "expands past the limit of 1 MiB" in capsys.readouterr().err


@pytest.mark.parametrize("seed", range(8))
def test_files_from_highs_give_its_values_and_duals(seed, tmp_path):
    highs, rng, n, m = library("highspy").Highs(), np.random.default_rng(seed), 8, 5
    highs.setOptionValue("output_flag", False)
    sign, is_quadratic = (-1) ** (seed // 2), seed % 2
    c, A, x = rng.normal(size=n), rng.normal(size=(m, n)), rng.normal(size=n)
    if is_quadratic:
        c[2] = A[:, 2] = 0  # HiGHS then leaves this column out of COLUMNS
    highs.addVars(n, x - [np.inf, 0, 1, 2, 1, 1, 2, 1], x + np.array([1, 0, 1, np.inf, 1, 1, 1, 2]))
    highs.changeColsCost(n, np.arange(n), c)
    highs.changeObjectiveOffset(3.5)
    highs.changeObjectiveSense(type(highs.getObjectiveSense()[1])(sign))
    low, high = A @ x - np.array([0, 1, np.inf, 1, 1]), A @ x + np.array([0, 1, 1, np.inf, 2])
    rows = csc_array(A.T)
    highs.addRows(m, low, high, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
    if is_quadratic:
        H = csc_array(sign * np.tril(np.eye(n) + 0.3))
        highs.passHessian(n, H.nnz, 1, H.indptr[:-1], H.indices, H.data)
    highs.writeModel(str(tmp_path / "highs.mps"))
    highs.run()
    _, found = run(tmp_path, (tmp_path / "highs.mps").read_bytes())
    truth = highs.getSolution()
    assert found["fun"] == pytest.approx(highs.getObjectiveValue(), abs=1e-7)
    for key, letter, values in (
        ("x", "c", truth.col_value),
        ("duals", "r", truth.row_dual),
        ("reduced_costs", "c", truth.col_dual),
    ):
        assert found[key] == pytest.approx(
            {f"{letter}{k}": v for k, v in enumerate(values)}, abs=1e-5
        )


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        (changed("1200.5", "1200,5"), 17, "'1200,5' is not a number"),
        (changed("3.5", "nan"), 11, "not a number"),
        (changed("3.5", "1e999"), 11, "infinite"),
        (changed("spare     blend", "spare     blond"), 15, "'blond' is not in ROWS"),
        (changed("UP BND       tables", "UP BND       tabels"), 22, "'tabels' is not in COLUMNS"),
        (changed("tables           300.0", "tables"), 22, "no number"),
        (changed("demand             1.0\n", "demand\n"), 14, "a row and a number"),
        (changed("tables    demand", "tables    profit"), 14, "second entry"),
        (changed(" G  demand", " G  machine"), 8, "declared twice"),
        (changed(" G  demand", " X  demand"), 8, "N, L, G or E"),
        (changed("RANGES", "RANGE"), 19, "'RANGE' is neither"),
        (changed("QUADOBJ", "QMATRIX"), 26, "no mirror image"),
        (changed("ENDATA", " tables chairs -0.002\nENDATA"), 29, "one triangle"),
        (changed("QUADOBJ", "QCMATRIX machine"), 24, "quadratic constraints"),
        (changed("COLUMNS", "COLUMNS\n M 'MARKER' 'INTORG'"), 11, "integer"),
        (changed(" FR ", " BV "), 23, "discrete"),
        (changed("100.0", "1e30"), 17, "cannot have the right side"),
        (PLAN[: PLAN.index("BOUNDS")], 20, "no ENDATA"),
        (PLAN + PLAN, 34, "second ROWS"),
        (changed("machine", "the saw").replace("300.0", "3oo.0"), 22, "not a number"),
        ("Maximize\n x + y\n", 1, "begins with NAME or ROWS"),
        (gzip.compress(PLAN.encode())[:-20], None, "cut short"),
        ("", None, "empty"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_a_damaged_file_gets_its_line_and_cause(content, line, cause, tmp_path, capsys):
    assert run(tmp_path, content) == (2, None)
    message = capsys.readouterr().err
    assert cause in message and (f"line {line}: " in message if line else "line" not in message)


@settings(max_examples=100, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 2**31))
def test_no_damage_raises_an_exception(tmp_path_factory, seed):
    rng, words = np.random.default_rng(seed), re.split(r"(\s+)", PLAN)
    for k in rng.integers(len(words), size=rng.integers(1, 4)):
        words[k] = rng.choice(["", "\n", " ", "$", "-inf", "1e300", *rng.choice(words, 6)])
    code, found = run(tmp_path_factory.getbasetemp(), "".join(words), "--quiet")
    assert code == (2 if found is None else int(found["status"] != 0))


def test_failures_use_the_files_names(tmp_path, capsys):
    code, found = run(tmp_path, changed("demand           100.0", "demand          1000.0"))
    assert (code, found["status"], found["x"]) == (1, 2, None)
    assert "machine" in found["message"] and found["message"] in capsys.readouterr().out
    code, found = run(tmp_path, "ROWS\n N c\nCOLUMNS\n far c 1\nBOUNDS\n UP B far -1\nENDATA")
    assert (code, found["status"]) == (1, 3) and "far" in found["message"]
    assert "negative UP" in capsys.readouterr().err
    assert run(tmp_path, PLAN, "--maxiter", "1")[1]["status"] == 1
    assert main([str(tmp_path / "absent.mps")]) == 2 and "absent.mps" in capsys.readouterr().err
    with pytest.raises(SystemExit):
        run(tmp_path, PLAN, "--output", str(tmp_path / "program.mps"))
    assert "overwrite" in capsys.readouterr().err


def test_the_command_in_the_manual_runs(tmp_path):
    plt = library("matplotlib.pyplot")
    (lines,) = re.findall(r"```sh\n([^`]*)```", (ROOT / "docs" / "command.md").read_text("utf-8"))
    expected = {"_extrapipm_command": "Maximum: 2012.07437", "extrapipm": "Minimum: 264.3568"}
    for line, module in zip(lines.splitlines(), expected, strict=True):
        words = [str(ROOT / word) if "/" in word else word for word in shlex.split(line)[1:]]
        call = [sys.executable, "-m", module, *words]
        done = subprocess.run(call, cwd=tmp_path, capture_output=True, text=True, check=True)
        assert "residual" in done.stdout and expected[module] in done.stdout
    assert json.loads((tmp_path / "plan.json").read_text("utf-8"))["x"]["tables"] == pytest.approx(
        300
    )
    assert plt.imread(tmp_path / "plan.png").std() > 0.05
