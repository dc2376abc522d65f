"""Builds the C core and its Cython wrappers. All other metadata is in pyproject.toml."""

import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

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

directives = {"language_level": 3, "cpow": True}
setup(ext_modules=cythonize(extensions, build_dir="build/cython", compiler_directives=directives))
