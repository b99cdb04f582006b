"""Builds the extension modules on every core, and each one only if its inputs are new.

A module is kept under a hash of all that went into it, because times and paths say nothing under
pip, which builds in a new temporary folder each time.

EXTRAPIPM_BUILD_CACHE names the folder that keeps them, which clones may share.
EXTRAPIPM_CHECKED=1 builds with bounds checks. The kernels index raw pointers, which Cython cannot
check, so this turns on AddressSanitizer as well.
"""

import copy
import gc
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
MOST_JOBS = 32  # each takes a second to start, and Windows allows only 61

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
# Shortcuts around Python's own API, which Cython would copy into each module.
UNUSED_FEATURES = [
    "CYTHON_COMPRESS_STRINGS",
    "CYTHON_FAST_THREAD_STATE",
    "CYTHON_UNPACK_METHODS",
    "CYTHON_USE_PYLONG_INTERNALS",
    "CYTHON_USE_UNICODE_INTERNALS",
]
OPTIMIZE = ["-O3", "-g0", "-fno-math-errno", "-fno-wrapv"]
FOR_GCC = [
    "-fno-plt",
    # Most of the C counts references and checks for errors. These passes are slow on that, and
    # save next to no instructions in a solve.
    *("-fno-gcse", "-fno-gcse-after-reload", "-fno-rerun-cse-after-loop", "-fno-schedule-insns2"),
    *("-fno-ipa-cp", "-fno-ipa-icf", "-fno-ipa-sra", "-fno-partial-inlining"),
    # Cython marks the code that runs once, at import.
    '-DCYTHON_SMALL_CODE=__attribute__((cold,optimize("O0")))',
]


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


def compiler_flags(is_gcc: bool) -> list[str]:
    """For GCC and Clang."""
    common = ["-pipe", "-Wno-all", "-fsigned-char"]  # as on x86, but not on Linux for Arm
    if CHECKED:
        return [*common, "-O1", "-g", *SANITIZE]
    return [*common, *OPTIMIZE, *(FOR_GCC if is_gcc else [])]


@cache
def headers_named_in(file: Path) -> frozenset[Path]:
    """The package's headers that a file includes, directly or not. They are known by name alone."""
    names = re.findall(rb'(?:extern from|include) +"(?:[^"\n]*/)?(\w+\.h)"', file.read_bytes())
    direct = {header for name in names for header in PACKAGE.rglob(name.decode())}
    return frozenset(direct.union(*map(headers_named_in, direct)))


@cache
def within_package(name: str) -> Path | None:
    """Cython's own files lie elsewhere at each install. Its version stands for them."""
    file, root = Path(name).resolve(), PACKAGE.resolve()
    return PACKAGE / file.relative_to(root) if file.is_relative_to(root) else None


def input_files(extension: Extension) -> list[Path]:
    tree = create_dependency_tree(quiet=True)
    names = {name for source in extension.sources for name in tree.all_dependencies(source)}
    own = set(filter(None, map(within_package, names)))
    return sorted(own.union(*map(headers_named_in, own)))


def translate(module: str, sources: list[str], c_file: str) -> None:
    if module == SUPPORT_MODULE:
        arguments = ["generate-shared", c_file, "--module-name", module, "--exclude", "MemoryView"]
        subprocess.run([sys.executable, "-m", "cython", *arguments], check=True)
        return
    gc.disable()  # the collector would take a quarter of the time, on a tree that is still in use
    result = Main.compile(
        sources[0],
        output_file=c_file,
        compiler_directives=DIRECTIVES,
        shared_utility_qualified_name=SUPPORT_MODULE,
    )
    gc.collect(generation=0)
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
        self.toolchain = self.describe_toolchain()
        self.is_gcc = "Free Software Foundation" in self.toolchain
        missing = []
        for extension in self.extensions:
            extension.define_macros = [(name, "0") for name in UNUSED_FEATURES]
            if self.compiler.compiler_type != "msvc":
                extension.extra_compile_args = compiler_flags(self.is_gcc)
                extension.extra_link_args = SANITIZE
            target = Path(self.get_ext_fullpath(extension.name))
            target.parent.mkdir(parents=True, exist_ok=True)
            target.unlink(missing_ok=True)
            if (kept := self.cache_entry(extension)).exists():
                shutil.copy(kept, target)
            else:
                missing.append(extension)
        print(f"compiling {len(missing)} of {len(self.extensions)} modules", flush=True)
        if missing:
            self.compile_all(missing)

    def cache_entry(self, extension: Extension) -> Path:
        flags = [extension.define_macros, extension.extra_compile_args, extension.extra_link_args]
        contents = [(file.as_posix(), file.read_bytes()) for file in input_files(extension)]
        digest = hashlib.sha256(repr([self.toolchain, DIRECTIVES, flags, contents]).encode())
        return CACHE / f"{extension.name}-{digest.hexdigest()[:24]}"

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

    def compile_all(self, extensions: list[Extension]) -> None:
        CACHE.mkdir(parents=True, exist_ok=True)
        Path(self.build_temp).mkdir(parents=True, exist_ok=True)
        jobs = min(self.parallel or count_cores(), MOST_JOBS)
        shortcuts = self.precompile_python_header() if self.is_gcc else []
        # Each thread waits first for Cython and then for the compiler, so `jobs` cores are busy.
        with (
            ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as cython,
            ThreadPoolExecutor(jobs) as threads,
        ):
            list(threads.map(partial(self.compile_one, cython, shortcuts), extensions))

    def precompile_python_header(self) -> list[str]:
        """Returns the flags that use it. They save a tenth of GCC's time, and change no module."""
        header = Path(self.build_temp, "prelude.h")
        header.write_text('#define PY_SSIZE_T_CLEAN\n#include "Python.h"\n')
        untracked = "-ftrack-macro-expansion=0"
        includes = [f"-I{folder}" for folder in self.compiler.include_dirs]
        flags = [*includes, *compiler_flags(is_gcc=True), untracked]
        subprocess.run([*self.compiler.compiler_so, *flags, header], check=True)
        return [untracked, "-include", str(header)]

    def compile_one(self, cython: Executor, shortcuts: list[str], extension: Extension) -> None:
        entry = self.cache_entry(extension)
        translated = copy.copy(extension)
        translated.sources = [os.path.join(self.build_temp, f"{extension.name}.c")]
        translated.extra_compile_args = extension.extra_compile_args + shortcuts
        cython.submit(translate, extension.name, extension.sources, *translated.sources).result()
        self.build_extension(translated)
        if entry == self.cache_entry(extension):  # no source was edited meanwhile
            with tempfile.TemporaryDirectory(dir=CACHE) as folder:  # another build may be reading
                os.replace(shutil.copy(self.get_ext_fullpath(extension.name), folder), entry)
