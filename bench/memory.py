"""Peak resident memory, each case in a new process."""

import subprocess
import sys
import tempfile
from pathlib import Path

_PEAK = """
import numpy as np, xarray, hkfast as hk
def peak():
    with open("/proc/self/status") as status:
        return next(1024 * int(line.split()[1]) for line in status if line.startswith("VmHWM"))
"""
_SCRIPT = """
def run(n):
    {statement}
run({warm_up})
before = peak()
run({size})
print(peak() - before)
"""


def peak_bytes(statement, size, warm_up=100):
    """How far running `statement` with n = size raises the peak."""
    script = _PEAK + _SCRIPT.format(statement=statement, size=size, warm_up=warm_up)
    return int(subprocess.check_output([sys.executable, "-c", script]))


def network_case(n):
    """Ten directed edges a node. The agents may take the 48 bytes each that they take without."""
    statement = (
        "from scipy.sparse import csr_array; "
        "indices = np.arange(n, dtype=np.int32)[:, None] + np.arange(1, 11, dtype=np.int32) ** 2; "
        "indices %= n; indices.sort(); indptr = np.arange(0, 10 * n + 1, 10, dtype=np.int32); "
        "network = hk.Network(csr_array((np.ones(10 * n, bool), indices.ravel(), indptr))); "
        "del indices, indptr; "
        "open('/proc/self/clear_refs', 'w').write('5'); "  # forgets the peak that the input set
        "hk.simulate(hk.Model(0.1, 0.02), 0.1, network=network, record='active_links')"
    )
    each = (peak_bytes(statement, n, warm_up=200) - 48 * n) / (10 * n)
    return f"a network of {10 * n:.0e} edges", each, 8, "bytes an edge, plus the agents"


def store_cases(quick):
    """The whole process's peak, to write a store of 10^6 agents and then to use it."""
    records = 30 if quick else 1000
    with tempfile.TemporaryDirectory() as folder:
        path = repr(str(Path(folder, "run.zarr")))
        run = f"hk.simulate(hk.Model(0.1, 0.02), {records - 1} / 20, n=10**6, every=0.05, "
        statements = {
            f"a store of {records} records": f"{run} record='positions', store={path})",
            "extending it": f"hk.extend({path}, {records + 5} / 20)",
            "drawing its paths": f"hk.plot.paths(hk.load({path}))",
            "tracking its clusters": f"hk.track_clusters(hk.load({path}).thin(time=10))",
        }
        for title, statement in statements.items():
            script = f"{_PEAK}\n{statement}\nprint(peak())"
            peak = int(subprocess.check_output([sys.executable, "-c", script]))
            yield title, peak / 1e6, 500, "MB in all"


def cases(quick):
    """(title, measured, limit, unit)"""
    n = 2 * 10**6 if quick else 10**7
    for scheme in ["euler", "leimkuhler-matthews"]:
        statement = f"hk.simulate(hk.Model(0.1, 0.02), 0.1, n=n, scheme={scheme!r})"
        yield f"simulate, {scheme}", peak_bytes(statement, n) / n, 48, "bytes an agent"
    size = 512 if quick else 1024
    statement = (
        "start = lambda x, y: np.exp(-((x - 0.5) ** 2 + (y - 0.5) ** 2) * (n / 3.6) ** 2); "
        "run = hk.solve(hk.Model(0.4, 3.6 / n, dim=2), 0.01, start, grid=n, every=1); "
        "assert run.working_grid >= n"
    )
    grids = peak_bytes(statement, size, warm_up=48) / (8 * size**2) - 2
    yield "solve, every mode in use", grids, 30, "grids beside its records"
    yield network_case(4 * 10**6 if quick else 10**7)  # below that, fixed costs would show
    statement = "hk.sweep([0.1, 0.2], 0.02, n=300, t=n, dt=0.25)"
    growth = peak_bytes(statement, 10**4 if quick else 10**5, warm_up=100) / 1e6
    yield "sweep, a far longer run", growth, 2, "MB more"
    yield from store_cases(quick)
