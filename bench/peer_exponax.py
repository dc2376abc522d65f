"""The mean-field equation in exponax: ETDRK4 in float64, compiled by jit over scan."""

import exponax
import jax
import jax.numpy as jnp
import numpy as np

from hkfast.model import formulas
from hkfast.support import fourier

jax.config.update("jax_enable_x64", True)


class Attraction(exponax.nonlin_fun.BaseNonlinearFun):
    derivative: jax.Array
    velocity: jax.Array

    def __init__(self, dim, size, derivative, attraction):
        super().__init__(dim, size)
        self.derivative = derivative
        self.velocity = derivative * attraction

    def __call__(self, spectrum):
        flux = self.fft(self.ifft(spectrum) * self.ifft(self.velocity * spectrum))
        return -jnp.sum(self.derivative * flux, axis=0, keepdims=True)


class MeanField(exponax.BaseStepper):
    diffusivity: float
    attraction: jax.Array

    def __init__(self, model, size, dt):
        self.diffusivity = model.sigma**2 / 2
        table = fourier.radial(lambda k: formulas.attraction(model, k), size, model.dim)
        self.attraction = jnp.asarray(table)
        super().__init__(model.dim, 1.0, size, dt, num_channels=1, order=4)

    def _build_linear_operator(self, derivative_operator):
        return self.diffusivity * jnp.sum(derivative_operator**2, axis=0, keepdims=True)

    def _build_nonlinear_fun(self, derivative_operator):
        return Attraction(
            self.num_spatial_dims, self.num_points, derivative_operator, self.attraction
        )


def compile_solver(model, start, every, records, steps_per_record):
    """A function that gives the density at every record after the start."""
    dim, size = model.dim, len(start)
    stepper = MeanField(model, size, every / steps_per_record)

    def to_next_record(spectrum, _):
        step = lambda state, _: (stepper.step_fourier(state), None)  # noqa: E731
        spectrum = jax.lax.scan(step, spectrum, length=steps_per_record)[0]
        return spectrum, exponax.ifft(spectrum, num_spatial_dims=dim, num_points=size)[0]

    @jax.jit
    def solve(density):
        spectrum = exponax.fft(density[None], num_spatial_dims=dim)
        return jax.lax.scan(to_next_record, spectrum, length=records)[1]

    return lambda: np.asarray(solve(start / start.mean()))
