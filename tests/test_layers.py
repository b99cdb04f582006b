"""The layers of docs/architecture.md hold."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "extrapipm"
IMPORT = re.compile(
    r"^\s*(?:from extrapipm\.(\w+)|c?import extrapipm\.(\w+)|from extrapipm c?import (.+))", re.M
)


def layers():
    """The row of the manual's table in which each folder or module stands."""
    table = (ROOT / "docs/architecture.md").read_text(encoding="utf-8").split("## The folders")[1]
    cells = re.findall(r"^\| (`.+?) \|", table.split("\n## ")[0], re.M)
    return {name: row for row, cell in enumerate(cells) for name in re.findall(r"`(\w+)", cell)}


def sources():
    for path in PACKAGE.rglob("*.p[xy]*"):
        if path.suffix != ".pyc" and path != PACKAGE / "__init__.py":
            yield path, path.relative_to(PACKAGE).parts[0].split(".")[0]


def test_the_manual_places_every_part():
    assert {part for _, part in sources()} == set(layers())


def test_imports_point_down():
    row = layers()
    upward = [
        (str(path.relative_to(PACKAGE)), name)
        for path, part in sources()
        for found in IMPORT.findall(path.read_text(encoding="utf-8"))
        for name in re.findall(r"\w+", re.sub(r" as \w+|#.*", "", "".join(found)))
        if row.get(name, -1) < row[part] and name != "__version__"
    ]
    assert not upward
