"""The work that a search may do, and a progress line for those who wait on it."""

import sys
import time
from types import TracebackType

#: Seconds before any progress is shown, and between updates.
_QUIET = 2.0
_REFRESH = 0.2


class Effort:
    """A budget counted in operations, not seconds, so that the same call gives the same result.

    One unit is about a small frequency response.
    """

    def __init__(self, budget: float) -> None:
        self._nominal, self._budget, self._spent = budget, budget, 0.0
        self._next_line = time.monotonic() + _QUIET
        self._width = 0
        self.status = "starting"

    @property
    def exhausted(self) -> bool:
        return self._spent >= self._budget

    @property
    def spent(self) -> float:
        return self._spent

    def allow(self, units: float) -> None:
        """Leave exactly this much, for a phase with a budget of its own."""
        self._budget = self._spent + units

    def extend(self, fraction: float) -> None:
        """Make sure that this fraction of the budget is left, for a phase that must run."""
        self._budget = max(self._budget, self._spent + fraction * self._nominal)

    def spend(self, units: float) -> None:
        self._spent += units
        if time.monotonic() >= self._next_line and sys.stderr is not None and sys.stderr.isatty():
            self._next_line = time.monotonic() + _REFRESH
            used = min(self._spent / self._budget, 1)
            self._write(f"cee_control: {self.status} ({used:.0%} of the search budget)")

    def _write(self, line: str) -> None:
        sys.stderr.write(f"\r{line:<{self._width}}\r")
        sys.stderr.flush()
        self._width = len(line)

    def __enter__(self) -> "Effort":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self._width:
            self._write("")
