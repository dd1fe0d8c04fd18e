"""The name of a closed-loop function, as users write it."""

_NAMES = {"S": "S", "T": "T", "CS": "CS", "KS": "CS", "PS": "PS", "SI": "Si", "TI": "Ti"}
_CHOICES = '"S", "T", "CS" (or "KS"), "PS", "Si" or "Ti"'


def read_channel(on: object) -> str:
    if not isinstance(on, str):
        raise TypeError(f"on must be {_CHOICES}, not {type(on).__name__}")
    if on.upper() not in _NAMES:
        raise ValueError(f"on must be {_CHOICES}, not {on!r}")
    return _NAMES[on.upper()]
