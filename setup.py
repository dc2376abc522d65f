"""Builds the C core and its Cython wrappers. All other metadata is in pyproject.toml."""

import sys
import tempfile
from pathlib import Path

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

# The C files that each wrapper needs, beyond those of the agents' core.
DENSITY_SOURCES = {"equations": ["csrc/flux.c"], "integrators": ["csrc/exponential.c"]}
ALL_SOURCES = {path.as_posix() for path in Path("csrc").glob("*.c")}
CORE_SOURCES = sorted(ALL_SOURCES.difference(*DENSITY_SOURCES.values()))

extensions = [
    Extension(
        f"hkfast._native.{name}",
        sources=[f"hkfast/_native/{name}.pyx", *sources],
        depends=sorted(path.as_posix() for path in Path("csrc").rglob("*.h")),
        include_dirs=["csrc"],
        libraries=[] if WINDOWS else ["m"],
        extra_compile_args=MSVC_FLAGS if WINDOWS else FLAGS,
        extra_link_args=[] if WINDOWS else ["-pthread"],
    )
    for name, sources in {"core": CORE_SOURCES, **DENSITY_SOURCES}.items()
]


class Build(build_ext):
    def build_extensions(self) -> None:
        if not WINDOWS and self.accepts(X86_FLAG):
            for extension in self.extensions:
                extension.extra_compile_args = [*FLAGS, X86_FLAG]
        super().build_extensions()

    def accepts(self, flag: str) -> bool:
        with tempfile.TemporaryDirectory() as folder:
            try:
                self.compiler.compile(["csrc/variants.c"], folder, extra_postargs=[*FLAGS, flag])
            except CompileError:
                return False
        return True


directives = {"language_level": 3, "cpow": True}
setup(
    ext_modules=cythonize(extensions, build_dir="build/cython", compiler_directives=directives),
    cmdclass={"build_ext": Build},
)
