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

core = Extension(
    "hkfast._native.core",
    sources=["hkfast/_native/core.pyx", *sorted(glob("csrc/*.c"))],
    depends=sorted(glob("csrc/**/*.h", recursive=True)),
    include_dirs=["csrc"],
    libraries=["m"],
    extra_compile_args=FLAGS,
    extra_link_args=["-pthread"],
)

setup(ext_modules=cythonize([core], build_dir="build/cython", language_level=3))
