"""`hinfsyn` on a plant that is wired by name, with a disturbance and sensor noise."""

import control as ct

import cee_control as cee

s = ct.tf("s")

# A positioning stage: the integrator and the noise-free rate are more than control.hinfsyn takes.
parts = [
    ct.ss(5 / (s * (0.2 * s + 1)), inputs="force", outputs="position"),
    ct.summing_junction(["u", "push"], "force"),
    ct.summing_junction(["position", "hiss"], "y"),
    ct.ss(0.5 / (s + 0.5), inputs="d", outputs="push"),
    ct.ss([], [], [], 0.01, inputs="n", outputs="hiss"),
    ct.ss((s + 4) / (s + 0.2), inputs="position", outputs="z_position"),
    ct.ss([], [], [], 0.3, inputs="u", outputs="z_effort"),
]
P = ct.interconnect(parts, inputs=["d", "n", "u"], outputs=["z_position", "z_effort", "y"])

for options in ({}, {"max_order": 1}, {"max_order": 0}, {"gamma": 1.0}):
    k, cl, gamma, _ = cee.hinfsyn(P, 1, 1, **options)
    print(f"{options or 'least norm'!s:18} norm {gamma:.3f} with {k.nstates} states")

# The controller carries P's names, and u = k y, so the loop can be wired by name too.
loop = ct.interconnect([P, k], inputs=["d", "n"], outputs=["z_position", "z_effort"])
print(f"wired by name: norm {ct.norm(loop, 'inf'):.3f}")
