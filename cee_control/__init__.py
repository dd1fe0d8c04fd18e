"""Low-order controllers and stochastic models from the Covariance Extension Equation."""

from .design.calls.analysis import sensitivity_constraints, sensitivity_limit
from .design.calls.general import hinfsyn
from .design.calls.mixed import mixsyn
from .design.calls.shaping import shape_sensitivity
from .design.reading.spec import Spec, StepSpec
from .errors import CEEError, CEEWarning, ConvergenceError, InfeasibleError, SpecsNotMetError
from .interpolation.solution import CEESolution
from .interpolation.solve import interpolate
from .stochastic.degree import algebraic_degree, positive_degree
from .stochastic.estimate import estimate_spectrum
from .stochastic.lags import covariance_extension

__all__ = [
    "CEEError",
    "CEESolution",
    "CEEWarning",
    "ConvergenceError",
    "InfeasibleError",
    "Spec",
    "SpecsNotMetError",
    "StepSpec",
    "algebraic_degree",
    "covariance_extension",
    "estimate_spectrum",
    "hinfsyn",
    "interpolate",
    "mixsyn",
    "positive_degree",
    "sensitivity_constraints",
    "sensitivity_limit",
    "shape_sensitivity",
]
