"""The tuner's gradients and Hessians, against finite differences."""

import numpy as np
import pytest

from cee_control.loops.options import Options
from cee_control.loops.problem import Bound, Generalized, Problem, Step, unit_bound
from cee_control.loops.weight import Weight
from cee_control.plants.domain import Domain
from cee_control.synthesis.structure import Structure
from cee_control.synthesis.tuning.family import Family
from cee_control.synthesis.tuning.progress import Effort
from cee_control.synthesis.tuning.trial import Trial
from cee_control.synthesis.tuning.tuner import Tuner
from cee_control.systems.realization import Realization


def stable(rng, order, outputs, inputs, gain):
    A = 0.1 * rng.normal(size=(order, order)) - np.diag(rng.uniform(0.3, 0.9, order))
    B, C, D = (rng.normal(size=s) for s in ((order, inputs), (outputs, order), (outputs, inputs)))
    return Realization(A, B, gain * C, 0.3 * gain * D)


@pytest.mark.parametrize("kind", ["general", "feedback", "poles", "step"])
@pytest.mark.parametrize("order", [1, 4])
@pytest.mark.parametrize("dt", [0, 0.5])
def test_derivatives(kind, order, dt, rng):
    system = stable(rng, 4, *((5, 6) if kind == "general" else (2, 2)), 0.5)
    plant = Generalized(system, 2, 2, system.poles(), np.zeros(0, complex))
    bounds = {
        "general": [unit_bound("z", plant)],
        "feedback": [unit_bound(on, plant) for on in ("S", "T", "CS", "PS", "Si", "Ti")],
    }.get(kind, [Bound((("S", Weight.level(1e-2, 2)),))])
    steps = (Step(0.01, 6.0, 1.0, 0.1),) * (kind == "step")
    options = Options(decay_rate=float(kind == "poles"))
    problem = Problem(Domain(dt), (plant,), tuple(bounds), options, steps)
    structure = Structure.of(problem)
    tuner = Tuner(problem, structure, Family(problem, structure), Effort(1), 0.0, 0.0)
    trial = tuner.start(stable(rng, order, 2, 2, 0.03))
    gradient, hessian = trial.derivatives(8)
    for _ in range(3):
        move = 1e-5 * rng.normal(size=len(gradient))
        low, middle, high = (
            Trial(trial.scene, trial.moves.moved(k * move)).soft_maximum(8) for k in (-1, 0, 1)
        )
        assert gradient @ move == pytest.approx((high - low) / 2, rel=0.02 if steps else 1e-3)
        if not steps:  # those have a Gauss-Newton Hessian
            assert move @ hessian @ move == pytest.approx(high - 2 * middle + low, rel=0.01)
