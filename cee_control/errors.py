"""The errors that well-formed input can still raise, and the one warning."""

from collections.abc import Callable
from typing import Any


class CEEError(Exception):
    """Base of every error that is not plain malformed input."""


class _UnmetError(CEEError):
    """What is asked is not met, and less may be."""

    _relaxations: Callable[[], tuple[Any, ...]] | None = None

    def relaxations(self) -> tuple[Any, ...]:
        """Find the specs of which each, relaxed alone, is enough. It takes a search for each.

        Returns
        -------
        tuple
            Least factor first, and printed as a table. Each record has the `spec`, the `factor` on
            all of its bounds, and a verified `design` that meets it so relaxed, and all the other
            specs as they stand. It is empty if no single spec is found to be enough.

        Examples
        --------
        >>> import control as ct, cee_control as cee
        >>> specs = [cee.Spec("S", gain=1.5), cee.Spec("T", (100, None), gain=0.5)]
        >>> try:
        ...     cee.shape_sensitivity(ct.zpk([26], [6, -10], -1), specs)
        ... except cee.InfeasibleError as error:
        ...     [(each.spec.on, round(each.factor, 1)) for each in error.relaxations()]
        [('S', 1.1)]
        """
        return self._relaxations() if self._relaxations else ()


class InfeasibleError(_UnmetError, ValueError):
    """The problem provably has no answer. The message gives the reason and the number."""


class ConvergenceError(CEEError):
    """The solver, or the verification of its answer, failed."""


class SpecsNotMetError(_UnmetError):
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
