"""Builds the extension modules on every core, and each one only if its inputs are new.

A module is kept under a hash of all that went into it, because times and paths say nothing under
pip, which builds in a new temporary folder each time.

EXTRAPIPM_BUILD_CACHE names the folder that keeps them, which clones may share.
EXTRAPIPM_CHECKED=1 builds with bounds checks. The kernels index raw pointers, which Cython cannot
check, so this turns on AddressSanitizer as well.
"""

import hashlib
import multiprocessing
import os
import re
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path

import Cython
from Cython.Build.Dependencies import create_dependency_tree
from Cython.Compiler import Main
from setuptools import Extension
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError

PACKAGE = Path("extrapipm")
CACHE = Path(os.environ.get("EXTRAPIPM_BUILD_CACHE", "build/cache"))
CHECKED = os.environ.get("EXTRAPIPM_CHECKED") == "1"
SANITIZE = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"] if CHECKED else []

# Holds the one copy of Cython's support code. That of typed memoryviews is left out: it takes as
# long to compile as ten modules.
SUPPORT_MODULE = "extrapipm._cython_support"
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": CHECKED,
    "wraparound": False,
    "cdivision": True,
    "auto_pickle": False,
    "binding": False,
    "emit_code_comments": False,
}


def find_extensions() -> list[Extension]:
    extensions = [
        Extension(
            ".".join(source.with_suffix("").parts),
            [source.as_posix()],
            include_dirs=[source.parent.as_posix(), (PACKAGE / "linalg" / "kernels").as_posix()],
        )
        for source in sorted(PACKAGE.rglob("*.pyx"))
    ]
    return [Extension(SUPPORT_MODULE, []), *extensions]


def compiler_flags(module: str, is_gcc: bool) -> list[str]:
    """For GCC and Clang. Most of the C is Python's calling conventions, where -O3 gains nothing."""
    if CHECKED:
        return ["-O1", "-g", *SANITIZE]
    flags = ["-g0", "-pipe", "-fno-math-errno", "-fno-wrapv"]
    flags.append("-O3" if module.startswith("extrapipm.linalg.kernels") else "-O2")
    if is_gcc:
        # What -O3 does to loops, as Clang does at -O2.
        flags += ["-ftree-vectorize", "-fvect-cost-model=dynamic", "-funswitch-loops"]
        flags += ["-fpeel-loops", "-fsplit-loops", "-fpredictive-commoning"]
        # Cython marks the code that runs once, at import.
        flags.append('-DCYTHON_SMALL_CODE=__attribute__((cold,optimize("O0")))')
    return flags


@cache
def headers_named_in(file: Path) -> frozenset[Path]:
    """The package's headers that a file includes, directly or not. They are known by name alone."""
    names = re.findall(rb'(?:extern from|include) +"(?:[^"\n]*/)?(\w+\.h)"', file.read_bytes())
    direct = {header for name in names for header in PACKAGE.rglob(name.decode())}
    return frozenset(direct.union(*map(headers_named_in, direct)))


def input_files(extension: Extension) -> list[Path]:
    tree = create_dependency_tree(quiet=True)
    found = {Path(name) for source in extension.sources for name in tree.all_dependencies(source)}
    found = {file.resolve() for file in found}
    root = PACKAGE.resolve()
    own = {PACKAGE / file.relative_to(root) for file in found if file.is_relative_to(root)}
    return sorted(own.union(*map(headers_named_in, own)))


def translate(module: str, sources: list[str], c_file: str) -> None:
    if module == SUPPORT_MODULE:
        arguments = ["generate-shared", c_file, "--module-name", module, "--exclude", "MemoryView"]
        subprocess.run([sys.executable, "-m", "cython", *arguments], check=True)
        return
    result = Main.compile(
        sources[0],
        output_file=c_file,
        compiler_directives=DIRECTIVES,
        shared_utility_qualified_name=SUPPORT_MODULE,
    )
    if result.num_errors:
        raise CompileError(f"Cython found errors in {sources[0]}")


def count_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class CachedBuild(build_ext):
    def run(self) -> None:
        super().run()
        for root in [Path(self.build_lib), Path()] if self.inplace else [Path(self.build_lib)]:
            self.remove_stale_modules(root)

    def remove_stale_modules(self, root: Path) -> None:
        """Python would import what is left of a deleted .pyx, even in place of a new .py."""
        current = {root / self.get_ext_filename(extension.name) for extension in self.extensions}
        for file in set((root / PACKAGE).rglob(self.get_ext_filename("*"))) - current:
            file.unlink()

    def build_extensions(self) -> None:
        toolchain = self.describe_toolchain()
        kept = {}
        for extension in self.extensions:
            # Strings of a few kilobytes are not worth a decompressor in each module.
            extension.define_macros = [("CYTHON_COMPRESS_STRINGS", "0")]
            if self.compiler.compiler_type != "msvc":
                is_gcc = "Free Software Foundation" in toolchain
                extension.extra_compile_args = compiler_flags(extension.name, is_gcc)
                extension.extra_link_args = SANITIZE
            kept[extension.name] = CACHE / f"{extension.name}-{fingerprint(extension, toolchain)}"
        self.compile_all({e: kept[e.name] for e in self.extensions if not kept[e.name].exists()})
        for name, file in kept.items():
            target = Path(self.get_ext_fullpath(name))
            target.parent.mkdir(parents=True, exist_ok=True)
            target.unlink(missing_ok=True)
            shutil.copy(file, target)

    def describe_toolchain(self) -> str:
        parts = [sys.version, Cython.__version__, self.plat_name, self.get_ext_filename("")]
        if self.compiler.compiler_type == "msvc":
            if not self.compiler.initialized:  # which threads must not do at once
                self.compiler.initialize()
            parts += [self.compiler.cc, *self.compiler.compile_options]
        else:
            command = self.compiler.compiler_so
            parts += [*command, *self.compiler.linker_so]
            parts.append(subprocess.check_output([*command, "--version"], text=True))
        return "\n".join(parts)

    def compile_all(self, destinations: dict[Extension, Path]) -> None:
        print(f"compiling {len(destinations)} of {len(self.extensions)} modules", flush=True)
        CACHE.mkdir(parents=True, exist_ok=True)
        Path(self.build_temp).mkdir(parents=True, exist_ok=True)
        jobs = self.parallel or count_cores()
        # Each thread waits first for Cython and then for the compiler, so `jobs` cores are busy.
        with (
            ProcessPoolExecutor(min(jobs, 61), multiprocessing.get_context("spawn")) as cython,
            ThreadPoolExecutor(jobs) as threads,
        ):
            compile_one = partial(self.compile_one, cython)
            list(threads.map(compile_one, destinations, destinations.values()))

    def compile_one(self, cython: Executor, extension: Extension, destination: Path) -> None:
        c_file = os.path.join(self.build_temp, f"{extension.name}.c")
        cython.submit(translate, extension.name, extension.sources, c_file).result()
        built = Path(self.get_ext_fullpath(extension.name))
        built.unlink(missing_ok=True)
        sources, extension.sources = extension.sources, [c_file]
        self.build_extension(extension)
        extension.sources = sources
        with tempfile.TemporaryDirectory(dir=CACHE) as folder:  # another build may be reading
            os.replace(shutil.copy(built, folder), destination)


def fingerprint(extension: Extension, toolchain: str) -> str:
    flags = [extension.define_macros, extension.extra_compile_args, extension.extra_link_args]
    contents = [(file.as_posix(), file.read_bytes()) for file in input_files(extension)]
    return hashlib.sha256(repr([toolchain, DIRECTIVES, flags, contents]).encode()).hexdigest()[:24]
