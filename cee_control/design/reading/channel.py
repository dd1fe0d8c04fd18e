"""A closed-loop function as users name it: "S" and the like, or a pair of signals."""

from collections.abc import Sequence

from ...loops.signals import On, Path, Signal
from ...plants.plant import Plant

_NAMES = {"S": "S", "T": "T", "CS": "CS", "KS": "CS", "PS": "PS", "SI": "Si", "TI": "Ti"}
_CHOICES = '"S", "T", "CS" (or "KS"), "PS", "Si", "Ti" or a pair (output, input) of signal names'

#: One signal's name, or several.
Names = str | tuple[str, ...]
Channel = str | tuple[Names, Names]

Table = list[tuple[str, Signal]]


def read_channel(on: object) -> Channel:
    if isinstance(on, tuple | list) and len(on) == 2:
        return read_names(on[0], "on's output"), read_names(on[1], "on's input")
    if not isinstance(on, str):
        raise TypeError(f"on must be {_CHOICES}, not {on!r}")
    if on.upper() not in _NAMES:
        raise ValueError(f"on must be {_CHOICES}, not {on!r}")
    return _NAMES[on.upper()]


def read_names(names: object, what: str) -> Names:
    if isinstance(names, str):
        return names
    if isinstance(names, tuple | list) and names and all(isinstance(x, str) for x in names):
        return tuple(names)
    raise TypeError(f"{what} must be a signal's name or a list of names, not {names!r}")


def label(on: Channel) -> str:
    """For reports and plots."""
    if isinstance(on, str):
        return on
    outputs, inputs = (x if isinstance(x, str) else f"({', '.join(x)})" for x in on)
    return f"{inputs} -> {outputs}"


def nominal_argument(nominal: bool) -> str:
    """What ends a spec's `repr`."""
    return ", nominal=True" if nominal else ""


def places(names: Names, known: Sequence[str], what: str) -> list[int]:
    """As in python-control, ``y`` also stands for all of ``y[0]``, ``y[1]``, and so on."""
    found = []
    for name in (names,) if isinstance(names, str) else names:
        vector = [k for k, each in enumerate(known) if each.startswith(f"{name}[")]
        if name not in known and not vector:
            listed = ", ".join(dict.fromkeys(known))
            raise ValueError(f"{what} has no signal named {name!r}; the known ones are {listed}")
        found += [known.index(name)] if name in known else vector
    if len(set(found)) < len(found):
        raise ValueError(f"{names!r} names a signal of {what} twice")
    return found


def _table(names: Sequence[str], port: str, sign: float = 1.0) -> Table:
    return [(name, Signal(port, k, sign)) for k, name in enumerate(names)]


def signals_of(plant: Plant) -> tuple[Table, Table]:
    """The closed loop's outputs and inputs. A wired one's end with those at the controller."""
    measurements, controls = plant.output_labels, plant.input_labels
    if wiring := plant.wiring:
        outputs = _table(wiring.outputs, "z") + _table(controls, "command")
        inner = _table(controls, "injection") + _table(measurements, "noise")
        return outputs, _table(wiring.inputs, "w") + inner

    def numbered(base: str, like: Sequence[str], port: str, sign: float = 1.0) -> Table:
        return _table([f"{base}[{k}]" for k in range(len(like))], port, sign)

    outputs = _table(measurements, "sensed", -1) + _table(controls, "command")
    inputs = numbered("r", measurements, "reference") + numbered("d", controls, "injection")
    inputs += numbered("n", measurements, "noise", -1)
    return outputs + numbered("e", measurements, "measured"), inputs


def two_dof_inputs(plant: Plant) -> list[str]:
    """The names of the references, and then of the plant's outputs."""
    names = [*(f"r[{k}]" for k in range(plant.channels)), *plant.output_labels]
    if len(set(names)) < len(names):
        raise ValueError(
            f"with two_dof=True the controller's inputs {names} would share a name; rename the "
            "plant's outputs"
        )
    return names


def function_of(on: Channel, plant: Plant) -> On:
    if isinstance(on, str):
        return on
    ends = []
    for names, table, end in zip(on, signals_of(plant), ("output", "input"), strict=True):
        known = [name for name, _ in table]
        ends.append(tuple(table[k][1] for k in places(names, known, f"the closed loop's {end}")))
    return Path(ends[0], ends[1], label(on))
