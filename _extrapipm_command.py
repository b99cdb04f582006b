"""Starts the command `extrapipm`.

A modelling tool starts a process for each solve, whose time is often mostly that of the imports.
This module is outside the package so that it runs before them.
"""

import gc
import importlib.util
import sys

# SciPy touches every name in NumPy, and so imports these. A solve uses none of them.
SELDOM_USED = ("ctypeslib", "f2py", "ma", "polynomial", "testing")


def main() -> int:
    if sys.argv[1:] in (["-v"], ["--version"]):  # Pyomo waits only two seconds for this
        print(f"extrapipm {version()}")
        return 0
    gc.disable()  # imports leave nothing to collect
    for name in SELDOM_USED:
        import_lazily(name)
    from extrapipm.command.main import main as run

    gc.freeze()
    gc.enable()
    return run()


def version() -> str:
    from importlib import metadata

    try:
        return metadata.version("extrapipm")
    except metadata.PackageNotFoundError:  # a clone that was built but not installed
        return "0.0.0"


def import_lazily(name: str) -> None:
    import numpy

    full_name = f"numpy.{name}"
    if full_name not in sys.modules and (spec := importlib.util.find_spec(full_name)):
        assert spec.loader is not None
        spec.loader = importlib.util.LazyLoader(spec.loader)
        module = sys.modules[full_name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        setattr(numpy, name, module)


if __name__ == "__main__":
    sys.exit(main())
