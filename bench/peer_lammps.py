"""The 2-D model in LAMMPS: a tabulated pair force, and Brownian dynamics."""

import ctypes
import sys
import tempfile
from pathlib import Path

import numpy as np

from hkfast.model import kernel_of
from hkfast.model.formulas import potential

# The wheel does not say where its MPI library is.
for library in Path(sys.prefix, "lib").glob("libmpi.so.*"):
    ctypes.CDLL(library, ctypes.RTLD_GLOBAL)

from lammps import lammps  # noqa: E402

TABLE_POINTS = 2000


def simulation(model, x, dt):
    """Gives a function that takes steps, and one that reads the positions."""
    n, R = len(x), model.R
    run = lammps(cmdargs=["-screen", "none", "-log", "none"])
    run.commands_string("""
        units lj
        dimension 2
        atom_style atomic
        atom_modify map array
        region box block 0 1 0 1 -0.01 0.01
        create_box 1 box
        mass 1 1
    """)
    run.create_atoms(n, None, [1] * n, np.column_stack([x, np.zeros(n)]).ravel().tolist())
    r = np.linspace(1e-7, R, TABLE_POINTS)
    force = R * kernel_of(model).force(r / R)
    with tempfile.NamedTemporaryFile("w") as table:
        table.write(f"HK\nN {TABLE_POINTS} R 1e-7 {R}\n\n")
        rows = np.column_stack(
            [np.arange(1, TABLE_POINTS + 1), r, potential(model, r) / n, -force / n]
        )
        np.savetxt(table, rows, "%d %.17g %.17g %.17g")
        table.flush()
        run.command(f"pair_style table linear {TABLE_POINTS}")
        run.command(f"pair_coeff 1 1 {table.name} HK {R}")
    # Agents move too far in a step for a skin to pay.
    noise = "gaussian" if model.sigma else "none"
    run.commands_string(f"""
        neighbor 0 bin
        neigh_modify every 1 delay 0 check no one 20000 page 2000000
        timestep {dt}
        fix move all brownian {model.sigma**2 / 2 or 1} 1 gamma_t 1 rng {noise}
        run 0 post no
    """)

    def positions():
        return np.array(run.gather_atoms("x", 1, 3)).reshape(n, 3)[:, :2] % 1

    return lambda steps: run.command(f"run {steps} pre no post no"), positions
