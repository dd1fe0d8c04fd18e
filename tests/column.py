"""Skogestad and Postlethwaite's distillation column, with an error in each of its two inputs."""

import control as ct
import numpy as np
from slycot import ab13md

import cee_control as cee

s = ct.tf("s")
PLANT = ct.ss(-np.eye(2) / 75, np.array([[87.8, -86.4], [108.2, -109.6]]) / 75, np.eye(2), 0)
DOUBT, WEIGHT = (s + 0.2) / (0.5 * s + 1), (s / 2 + 0.05) / s


def design():
    objective = cee.Spec("S", weight=WEIGHT)
    plant = cee.unmodelled(PLANT, DOUBT)
    return cee.shape_sensitivity(plant, optimize=objective, integrators=1, max_order=8)


def peak_of_mu(controller):
    """For robust performance, by SLICOT."""
    if ct.feedback(PLANT * controller, np.eye(2)).poles().real.max() >= 0:
        return np.inf

    def mu(point):
        P, K = PLANT(point), controller(point)
        outputs = np.vstack([DOUBT(point) * K, WEIGHT(point) * np.eye(2)])
        M = outputs @ np.linalg.solve(np.eye(2) + P @ K, np.hstack([P, np.eye(2)]))
        return ab13md(M, np.array([1, 1, 2]), np.full(3, 2))[0]

    return max(map(mu, 1j * np.geomspace(1e-4, 1e3, 500)))
