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

# The C files under each wrapper.
SOURCES = {
    "core": ["runtime/*.c", "agents/**/*.c"],
    "equations": ["density/flux.c"],
    "integrators": ["density/exponential.c"],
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
        extra_compile_args=MSVC_FLAGS if WINDOWS else FLAGS,
        extra_link_args=[] if WINDOWS else ["-pthread"],
    )
    for name, patterns in SOURCES.items()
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
                self.compiler.compile(files("*/team.c"), folder, extra_postargs=[*FLAGS, flag])
            except CompileError:
                return False
        return True


directives = {"language_level": 3, "cpow": True}
setup(
    ext_modules=cythonize(extensions, build_dir="build/cython", compiler_directives=directives),
    cmdclass={"build_ext": Build},
)
