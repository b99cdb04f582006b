"""Compile every Cython module of the package. tools/extensions.py says how."""

import sys
from pathlib import Path

from setuptools import setup

sys.path.insert(0, str(Path(__file__).parent / "tools"))
from extensions import CachedBuild, find_extensions

if __name__ == "__main__":  # the processes that run Cython import this file again
    setup(ext_modules=find_extensions(), cmdclass={"build_ext": CachedBuild})
