"""Q and the free energy of a density, against closed forms."""

import numpy as np
import pytest
from scipy import stats

import hkfast as hk


@pytest.mark.parametrize(
    ("dim", "boundary"), [(1, "periodic"), (2, "periodic"), (3, "periodic"), (1, "reflecting")]
)
def test_a_gaussian_against_its_closed_forms(dim, boundary):
    L, R, sigma, width = 3, 0.5, 0.2, 0.17
    model = hk.Model(R, sigma, dim=dim, L=L, boundary=boundary)
    size = 48 if boundary == "periodic" else 4000
    axes = np.meshgrid(*[np.arange(size) * L / size] * dim)
    rho = 7 * np.exp(-sum((x - L / 2) ** 2 for x in axes) / (2 * width**2))

    # The squared distance between two draws is 2 width^2 times a chi-squared variable.
    reach = R**2 / (2 * width**2)
    q = stats.chi2.cdf(reach, dim)
    energy = -(R**2 * q - 2 * width**2 * dim * stats.chi2.cdf(reach, dim + 2)) / 4
    entropy = dim / 2 * np.log(2 * np.pi * np.e * width**2)
    tolerance = 1e-12 if boundary == "periodic" else 1e-6
    assert hk.density_order_parameter(model, rho) == pytest.approx(q, abs=tolerance)
    assert hk.free_energy(model, rho) == pytest.approx(
        energy - sigma**2 / 2 * entropy, abs=tolerance
    )


@pytest.mark.parametrize("size", [2, 7, 64])
def test_the_uniform_density_on_any_grid(size):
    uniform = np.ones(size)
    assert hk.density_order_parameter(hk.Model(0.13), uniform) == pytest.approx(0.26)
    assert hk.free_energy(hk.Model(0.13, 1), uniform) == pytest.approx(-(0.13**3) / 3)
    walls = hk.Model(0.13, boundary="reflecting")
    assert hk.density_order_parameter(walls, uniform) == pytest.approx(0.26 - 0.13**2)
    assert hk.free_energy(walls, uniform) == pytest.approx(0.13**4 / 8 - 0.13**3 / 3)
