"""Thin Cython wrappers over csrc/."""

import importlib.util
from pathlib import Path

if importlib.util.find_spec("hkfast._native.core") is None:
    raise ImportError(
        f"hkfast was imported from the source tree {Path(__file__).parents[2]}, where its C core "
        "is not built for this Python. Run `pip install -e .` there, or start Python in another "
        "folder to use an installed copy."
    )
