"""Builds the C core and its Cython wrappers. All other metadata is in pyproject.toml."""

from glob import glob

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

# The C files that each wrapper needs, beyond those of the agents' core.
DENSITY_SOURCES = {"equations": ["csrc/flux.c"], "integrators": ["csrc/exponential.c"]}
CORE_SOURCES = sorted(set(glob("csrc/*.c")).difference(*DENSITY_SOURCES.values()))

extensions = [
    Extension(
        f"hkfast._native.{name}",
        sources=[f"hkfast/_native/{name}.pyx", *sources],
        depends=sorted(glob("csrc/**/*.h", recursive=True)),
        include_dirs=["csrc"],
        libraries=["m"],
        extra_compile_args=FLAGS,
        extra_link_args=["-pthread"],
    )
    for name, sources in {"core": CORE_SOURCES, **DENSITY_SOURCES}.items()
]

directives = {"language_level": 3, "cpow": True}
setup(ext_modules=cythonize(extensions, build_dir="build/cython", compiler_directives=directives))
