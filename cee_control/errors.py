"""The errors that well-formed input can still raise, and the one warning."""

from typing import Any


class CEEError(Exception):
    """Base of every error that is not plain malformed input."""


class InfeasibleError(CEEError, ValueError):
    """The problem provably has no answer. The message gives the reason and the number."""


class ConvergenceError(CEEError):
    """The solver, or the verification of its answer, failed."""


class SpecsNotMetError(CEEError):
    """The search found no controller that meets the specs.

    Attributes
    ----------
    design
        The closest stabilising `Design` found, verified like any other; from `hinfsyn`, the tuple
        that it returns. None if nothing stabilised.
    """

    def __init__(self, message: str, design: Any = None) -> None:
        super().__init__(message)
        self.design = design


class CEEWarning(UserWarning):
    """The answer may not be what was asked for. The message says why, and what to try."""
