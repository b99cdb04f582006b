"""Compile every Cython module of the package.

EXTRAPIPM_CHECKED=1 builds with bounds checks. The kernels index raw pointers, which Cython cannot
check, so this turns on AddressSanitizer as well.
"""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

CHECKED = os.environ.get("EXTRAPIPM_CHECKED") == "1"
SANITIZE = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"] if CHECKED else []
OPTIMIZE = ["-O1", "-g"] if CHECKED else ["-O3", "-g0", "-fno-math-errno", "-fno-wrapv"]
PACKAGE = Path("extrapipm")

extensions = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        include_dirs=[str(PACKAGE / "linalg" / "kernels")],
        depends=[header.as_posix() for header in PACKAGE.rglob("*.h")],
        extra_compile_args=[] if sys.platform == "win32" else OPTIMIZE + SANITIZE,
        extra_link_args=SANITIZE,
    )
    for source in sorted(PACKAGE.rglob("*.pyx"))
]
directives = {
    "language_level": 3,
    "boundscheck": CHECKED,
    "wraparound": False,
    "cdivision": True,
    "auto_pickle": False,
}
setup(
    ext_modules=cythonize(extensions, build_dir="build/cython", compiler_directives=directives),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
