"""Builds the C core and its Cython wrappers. All other metadata is in pyproject.toml."""

import os
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError

# Nothing here lets the compiler change a result: no fused multiply-add, no reordering.
FLAGS = [
    "-std=gnu11",
    "-O3",
    "-g0",
    "-ffp-contract=off",
    "-fno-math-errno",
    "-fno-trapping-math",
    "-fvisibility=hidden",
    "-pthread",
]

# Intel's Skylake family decodes slowly a loop whose jumps touch a 32-byte boundary.
X86_FLAG = "-Wa,-mbranches-within-32B-boundaries"

WINDOWS = sys.platform == "win32"
MSVC_FLAGS = ["/std:c11", "/O2", "/fp:precise"]

# The C files under each wrapper.
SOURCES = {
    "core": ["runtime/*.c", "isa/*.c", "agents/**/*.c", "analysis/*.c"],
    "equations": ["pde/flux.c"],
    "integrators": ["pde/exponential.c"],
}


def files(*patterns: str) -> list[str]:
    return sorted(path.as_posix() for pattern in patterns for path in Path("csrc").glob(pattern))


extensions = [
    Extension(
        f"hkfast._native.{name}",
        sources=[f"hkfast/_native/{name}.pyx", *files(*patterns)],
        depends=files("**/*.h"),
        include_dirs=["csrc"],
        libraries=[] if WINDOWS else ["m"],
        extra_link_args=[] if WINDOWS else ["-pthread"],
    )
    for name, patterns in SOURCES.items()
]


class Build(build_ext):
    """Compiles the files side by side, each with its own flags."""

    def build_extensions(self) -> None:
        self.flags = MSVC_FLAGS if WINDOWS else FLAGS
        if not WINDOWS and self.accepts(X86_FLAG):
            self.flags = [*FLAGS, X86_FLAG]
        compile_in_turn = self.compiler.compile

        def compile_together(sources: list[str], **options: Any) -> list[str]:
            def compile_one(source: str) -> str:
                own = options | {"extra_postargs": self.flags_for(source)}
                return compile_in_turn([source], **own)[0]

            # MSVC sets itself up at its first use.
            with ThreadPoolExecutor(1 if WINDOWS else os.cpu_count()) as pool:
                return list(pool.map(compile_one, sources))

        self.compiler.compile = compile_together
        super().build_extensions()

    def flags_for(self, source: str) -> list[str]:
        if WINDOWS:
            # MSVC chooses the instruction set by the file, and only on its command line.
            avx2 = source.endswith("avx2.c") and self.plat_name == "win-amd64"
            return [*self.flags, "/arch:AVX2"] if avx2 else self.flags
        # Cython's output is long, and holds no hot loop.
        return self.flags if source.startswith("csrc") else [*self.flags, "-O1"]

    def accepts(self, flag: str) -> bool:
        with tempfile.TemporaryDirectory() as folder:
            try:
                source = files("runtime/thread_pool.c")
                self.compiler.compile(source, folder, extra_postargs=[*FLAGS, flag])
            except CompileError:
                return False
        return True


directives = {"language_level": 3, "cpow": True}
setup(
    ext_modules=cythonize(extensions, build_dir="build/cython", compiler_directives=directives),
    cmdclass={"build_ext": Build},
)
