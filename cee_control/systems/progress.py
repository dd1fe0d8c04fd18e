"""One line of progress for a call that runs long, on a terminal or in a notebook."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

#: Seconds before any progress is shown, and between updates.
_QUIET, _REFRESH = 2.0, 0.2


class _Line:
    """It is rewritten in place, and leaves nothing behind."""

    def __init__(self) -> None:
        self.started = time.monotonic()
        self.due = self.started + _QUIET
        self._width = 0
        self._cell: Any = None

    def write(self, text: str) -> None:
        if self._cell is not None:
            self._cell.update({"text/plain": text}, raw=True)
        elif _in_notebook():
            display = sys.modules["IPython.display"].display
            self._cell = display({"text/plain": text}, raw=True, display_id=True)
        elif sys.stderr is not None and sys.stderr.isatty():
            sys.stderr.write(f"\r{text:<{self._width}}\r")
            sys.stderr.flush()
            self._width = len(text)

    def clear(self) -> None:
        if self._cell is not None or self._width:
            self.write("")


def _in_notebook() -> bool:
    """IPython is no dependency: a notebook has loaded it already."""
    shell = sys.modules["IPython"].get_ipython() if "IPython.display" in sys.modules else None
    return hasattr(shell, "kernel")


_LINE: ContextVar[_Line | None] = ContextVar("progress", default=None)


@contextmanager
def watched() -> Iterator[None]:
    """Round a public call. One within another shares its line."""
    if _LINE.get() is not None:
        yield
        return
    line = _Line()
    token = _LINE.set(line)
    try:
        yield
    finally:
        _LINE.reset(token)
        line.clear()


def report(status: str) -> None:
    """Say what is being done. It costs next to nothing while no update is due."""
    line, now = _LINE.get(), time.monotonic()
    if line is not None and now >= line.due:
        line.due = now + _REFRESH
        line.write(f"cee_control: {status}, {now - line.started:.0f} s")
