"""A boost converter from its crossover and margins, with the gains rounded and checked again."""

import control as ct

import cee_control as cee

s = ct.tf("s")
converter = 48 * (1 - s / 60e3) / ((s / 2e3) ** 2 + s / 2e3 / 4 + 1) / (s / 300e3 + 1)
specs = [
    cee.LoopSpec(crossover=10e3, gain_margin=3, phase_margin=50),
    cee.StepSpec(undershoot=15),
]
design = cee.shape_sensitivity(converter, specs, form="PID")
print(design)
with ct.config.defaults({"freqplot.dB": True}):
    design.plot().figure.savefig("margins.png", dpi=90)

# The best loop lies on its bounds, so gains that are rounded may step over one.
kp, ki, kd, tf = (float(f"{gain:.2g}") for gain in vars(design.pid).values())
rounded = kp + ki / s + kd * s / (tf * s + 1)
report = cee.verify(converter, rounded, specs).report
print(f"rounded: stable {report.stable}, met {report.met}, {report.phase_margin:.1f} degrees")

# The same controller as the start for a converter whose input voltage may be a tenth lower.
again = cee.shape_sensitivity([converter, 0.9 * converter], specs, form="PID", start=rounded)
print(again.pid)
