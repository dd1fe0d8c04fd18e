"""The fixed part of a controller: its required poles, its roll-off and its required values."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from ...systems.checks import Array
from ...systems.factored import NO_ROOTS, Factored
from ...systems.realization import Realization
from ..options import Options
from ..plants.domain import Domain
from ..plants.region import Region
from .stack import Stack, Weights


@dataclass(frozen=True, eq=False)
class Structure:
    """A controller is ``free @ model``: the model passes on the error and its own states.

    The free part sees every state of the model, so the required poles are exact and yet cost the
    controller no freedom.
    """

    plant: Realization
    options: Options
    model: Realization
    #: From the model's outputs, a filter with the required poles and roll-off and stable zeros.
    filter: Realization

    @staticmethod
    def of(
        plant: Realization,
        options: Options,
        domain: Domain,
        speeds: tuple[float, float] = (1.0, 1.0),
    ) -> "Structure":
        """`speeds` are the lowest and highest frequency that the loop acts on, in w."""
        poles, least = (
            np.array(options.poles, complex),
            Region.for_decay(domain, options.decay_rate),
        )
        w = least.to_half_plane(poles)
        zeros = np.where(w.imag == 0, -np.abs(w) - speeds[0] / 3, -np.abs(w) + 1j * w.imag)
        shape = Factored(least.to_half_plane.inverse()(zeros), poles, 1.0).realization()
        shape = shape.repeated(plant.outputs)
        outputs = np.vstack([np.zeros_like(shape.C), np.eye(shape.order)])
        model = Realization(shape.A, shape.B, outputs, np.eye(len(outputs), plant.outputs))
        corner = 1.0 if domain.discrete else 20 * speeds[1]
        lag = Factored(NO_ROOTS, np.full(options.rolloff, -corner + 0j), corner**options.rolloff)
        mix = Realization.static(np.hstack([shape.D, shape.C]))
        return Structure(plant, options, model, lag.realization().repeated(plant.outputs) @ mix)

    def controller(self, free: Realization) -> Realization:
        """The whole controller."""
        whole = free @ self.model if self.model.order else free
        return replace(whole, D=np.zeros_like(whole.D)) if self.options.rolloff else whole

    def decoupled(self, free: Realization) -> Realization:
        """The same controller with its free states driven by the error alone.

        Free states that only undo the model's are then plainly idle, and can be dropped.
        """
        if not (self.model.order and free.order):
            return free
        from_error, from_model = np.hsplit(free.B, [self.plant.outputs])
        shift = scipy.linalg.solve_sylvester(-free.A, self.model.A, from_model)
        B = np.hstack([from_error - shift @ self.model.B, 0 * from_model])
        return Realization(free.A, B, free.C, free.D + free.C @ shift @ self.model.C.T)

    def stack(self, region: Region, weights: Weights, penalty: float = 1e-3) -> Stack:
        """The stacked problem on a region, for weights in that region's own variable."""
        change = region.to_half_plane
        values = [(complex(change(np.array(v))), x) for v, x in self.options.values]
        # The filter is a scalar, so it may stand after the plant here and before the controller.
        filtered = (self.filter @ self.model @ self.plant).equilibrated()
        upper = tuple(pair for pair in values if pair[0].imag >= 0)
        return Stack(change.system(filtered), weights, upper, penalty)

    def free_part(self, region: Region, stack: Stack, gamma: float) -> Realization | None:
        """The free part of the controller that solves such a problem, if gamma allows one."""
        found = stack.controller(gamma)
        return found and (region.to_half_plane.inverse().system(found) @ self.filter).equilibrated()

    @property
    def constrained(self) -> bool:
        return bool(self.options.rolloff or self.options.values)

    def equations(self, free: Realization) -> tuple[Array, Array]:
        """``(E, wanted)``: the constraints hold when ``E @ [C, D].ravel() = wanted``."""
        width = free.order + free.inputs
        signals = Realization(free.A, free.B, *np.hsplit(np.eye(width), [free.order])) @ self.model
        rows, wanted = [], []
        markov, state = signals.D, signals.B
        for _ in range(self.options.rolloff):
            rows.append(np.kron(np.eye(free.outputs), markov.T))
            wanted.append(np.zeros(len(rows[-1])))
            markov, state = signals.C @ state, signals.A @ state
        for v, value in self.options.values:
            point = np.array([v])
            part = np.imag if v.imag < 0 else np.real
            rows.append(part(np.kron(self.plant(point)[0], signals(point)[0].T)))
            wanted.append(part((1 / value - 1) * np.eye(self.plant.outputs).ravel()))
        return np.vstack(rows), np.concatenate(wanted)
