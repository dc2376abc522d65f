"""How many cores and how much memory this process may really use."""

import contextlib
import functools
import math
import os
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hkfast.support.ensemble_context import ensemble_context

_CGROUP_ROOT = Path("/sys/fs/cgroup")
_CGROUP_MEMBERSHIP = Path("/proc/self/cgroup")

# Below this, asking the system would take longer than the work.
_NEGLIGIBLE_BYTES = 32 * 2**20


def _read_words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """This process's control groups and their ancestors, any of which may set a limit."""
    for line in _read_words(_CGROUP_MEMBERSHIP):
        controllers, _, group = line.partition(":")[2].partition(":")
        if group.startswith("/") and (not controllers or controller in controllers.split(",")):
            inner = Path(group.lstrip("/"))
            for folder in (inner, *inner.parents):
                yield _CGROUP_ROOT / controllers / folder


@functools.cache
def _cpu_quota() -> float:
    quota = math.inf
    for folder in _cgroup_folders("cpu"):
        words = _read_words(folder / "cpu.max") or (
            _read_words(folder / "cpu.cfs_quota_us") + _read_words(folder / "cpu.cfs_period_us")
        )
        if len(words) == 2 and words[0].isdigit():
            quota = min(quota, int(words[0]) / int(words[1]))
    return quota


def usable_cores() -> int:
    if ensemble_context():
        return 1
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    return max(1, int(min(cores, _cpu_quota())))


def _read_number(folder: Path, *names: str) -> int | None:
    """From the first of these files that has one. A limit of "max" is none."""
    words = [word for name in names for word in _read_words(folder / name)]
    return next((int(word) for word in words if word.isdigit()), None)


def _held_in_cgroup(folder: Path) -> int:
    """The memory in use by the control group and its descendants, less reclaimable file cache."""
    words = _read_words(folder / "memory.stat")
    stat = dict(zip(words[::2], words[1::2], strict=False))
    # In version 1, only the totals include the groups below.
    cache = (
        stat.get(f"total_{age}_file", stat.get(f"{age}_file", 0)) for age in ("active", "inactive")
    )
    charged = _read_number(folder, "memory.current", "memory.usage_in_bytes") or 0
    return charged - sum(map(int, cache))


def available_memory() -> int:
    import psutil

    process = psutil.Process()
    used = process.memory_info()
    bounds = [psutil.virtual_memory().available]
    for folder in _cgroup_folders("memory"):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            if (limit := _read_number(folder, name)) is not None:
                bounds.append(limit - max(_held_in_cgroup(folder), used.rss))
    if sys.platform == "linux":
        address_space, _ = process.rlimit(psutil.RLIMIT_AS)
        if address_space != psutil.RLIM_INFINITY:
            bounds.append(address_space - used.vms)
    return max(0, min(bounds))


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuses, before anything is allocated, work that would end in swapping or a kill."""
    if size > _NEGLIGIBLE_BYTES and size > (available := available_memory()):
        raise ValueError(
            f"{what} would need {min(size, 1e300) / 1e9:.3g} GB of memory, "
            f"but {available / 1e9:.3g} GB is available; {remedy}"
        )


@functools.cache
def _blas_libraries() -> Any:
    import scipy.linalg  # noqa: F401 - so that its own BLAS is among them
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class _SharedBlasLimit:
    """One limit on BLAS's threads, set by the first thread to need it and lifted by the last.

    OpenBLAS has one setting for the whole process. threadpoolctl lets only one thread at a time
    change it, and that thread gives up control only on leaving a `with` block.
    """

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._users = 0
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._limit = _blas_libraries().limit(limits=1)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                with self._limit:  # leaving it restores the user's setting, and gives up control
                    pass


_shared_blas_limit = _SharedBlasLimit()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Runs BLAS on one thread, so that the last bits of a result do not depend on the machine.

    It is also faster for small matrices, where NumPy's and SciPy's idle threads would compete.
    """
    # The inner limit gives up control at its end, and covers libraries with a setting per thread.
    with _shared_blas_limit, _blas_libraries().limit(limits=1):
        yield
