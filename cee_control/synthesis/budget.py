"""The work that a search may do, and the one place where an attempt of its fails."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import TracebackType

from ..errors import ConvergenceError
from ..systems.checks import BREAKDOWNS

log = logging.getLogger("cee_control.search")

#: Seconds before any progress is shown, and between updates.
_QUIET = 2.0
_REFRESH = 0.2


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

    One unit is about a small frequency response. On a terminal, a long search shows its progress.
    """

    def __init__(self, budget: float) -> None:
        self._nominal, self._budget, self.spent = budget, budget, 0.0
        self._next_line = time.monotonic() + _QUIET
        self._width = 0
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

    def spend(self, units: float) -> None:
        self.spent += units
        if time.monotonic() >= self._next_line and sys.stderr is not None and sys.stderr.isatty():
            self._next_line = time.monotonic() + _REFRESH
            used = min(self.spent / self._budget, 1)
            self._write(f"cee_control: {self.status} ({used:.0%} of the search budget)")

    def _write(self, line: str) -> None:
        sys.stderr.write(f"\r{line:<{self._width}}\r")
        sys.stderr.flush()
        self._width = len(line)

    def __enter__(self) -> "Budget":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self._width:
            self._write("")
