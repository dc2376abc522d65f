"""Interrupts a simulation at a chosen step, as Ctrl-C would."""

import pytest

import hkfast as hk
from hkfast.agents.state.base import SimulationState


def interrupted(monkeypatch, at_step, model, **run):
    def advance(state, steps, report, real=SimulationState.advance):
        left = at_step - state.step
        real(state, min(steps, left), report)
        if steps >= left:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(SimulationState, "advance", advance)
        with pytest.raises(KeyboardInterrupt):
            hk.simulate(model, **run)
