"""Low-order controllers and stochastic models from the Covariance Extension Equation."""

from .design.loops.spec import Spec
from .design.mixed import mixsyn
from .design.plants.constraints import sensitivity_constraints
from .design.plants.limit import sensitivity_limit
from .design.shaping import shape_sensitivity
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
    "algebraic_degree",
    "covariance_extension",
    "estimate_spectrum",
    "interpolate",
    "mixsyn",
    "positive_degree",
    "sensitivity_constraints",
    "sensitivity_limit",
    "shape_sensitivity",
]
