"""How many cores and how much memory this process may really use."""

import functools
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path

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
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    return max(1, int(min(cores, _cpu_quota())))


def available_memory() -> int:
    import psutil

    process = psutil.Process()
    used = process.memory_info()
    bounds = [psutil.virtual_memory().available]
    for folder in _cgroup_folders("memory"):
        words = _read_words(folder / "memory.max") or _read_words(folder / "memory.limit_in_bytes")
        if words and words[0].isdigit():
            bounds.append(int(words[0]) - used.rss)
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
