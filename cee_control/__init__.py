from .errors import *
from .interpolation.solve import interpolate
from .stochastic.lags import covariance_extension
from .stochastic.estimate import estimate_spectrum
from .stochastic.degree import *
