"""The work that a search may do, and the one place where an attempt of its fails."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import ConvergenceError
from ..systems.checks import BREAKDOWNS
from ..systems.progress import report

log = logging.getLogger("cee_control.search")


@contextmanager
def attempt(what: str, failures: list[Exception] | None = None) -> Iterator[None]:
    """Leave the block if double precision gives out, and log why. There are other attempts."""
    try:
        yield
    except (ConvergenceError, *BREAKDOWNS) as error:
        log.debug("%s failed: %s", what, error)
        if failures is not None:
            failures.append(error)


class Budget:
    """It is counted in operations, not seconds, so that the same call gives the same result.

    One unit is about a small frequency response. The `status` is shown as a long call's progress.
    """

    def __init__(self, budget: float) -> None:
        self._nominal, self._budget, self.spent = budget, budget, 0.0
        self.status = "starting"

    @property
    def exhausted(self) -> bool:
        return self.spent >= self._budget

    def share_since(self, spent: float) -> float:
        """What has been spent since that much was, as a share of the whole."""
        return (self.spent - spent) / self._nominal

    def begin(self, status: str, share: float) -> None:
        """Start a step that is sure of this share of the whole, whatever came before."""
        self.status = status
        self._budget = max(self._budget, self.spent + share * self._nominal)

    @contextmanager
    def at_most(self, share: float) -> Iterator[None]:
        """Within the block, it is exhausted once this share of the whole has been spent."""
        whole = self._budget
        self._budget = min(whole, self.spent + share * self._nominal)
        try:
            yield
        finally:
            self._budget = max(whole, self._budget)

    def spend(self, units: float) -> None:
        self.spent += units
        report(self.status)
