"""A frequency response: complex values, or columns of amplitude and phase or of their parts."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from noisyop._typing import Array
from noisyop.errors import InputError
from noisyop.io.arrays import ComplexArray, as_array, as_complex
from noisyop.io.read import locate, open_file, prefix_notes, reading
from noisyop.io.text.numbers import Decimal
from noisyop.io.text.table import Table
from noisyop.io.variables import Variables, is_axis, pick

# The words that give a column its role. The first role that fits is taken.
_ROLES = {
    "real": {"real", "re"},
    "imaginary": {"imaginary", "imag", "im"},
    "phase": {"phase", "phi", "angle", "ang", "arg", "deg", "degrees", "rad", "radians"},
    "amplitude": {"amplitude", "amp", "ampl", "magnitude", "mag", "modulus", "abs", "gain", "db"},
    "frequency": {"frequency", "frequencies", "freq", "f", "hz", "khz", "mhz", "ghz", "thz"},
}
_UNCERTAINTY = {"u", "unc", "uncertainty", "sd", "std", "sigma", "err", "error"}
_CURE = (
    "Say what each column is, as in FILE:frequency,amplitude,u_amplitude,degrees,u_degrees "
    "or FILE:frequency,real,imaginary"
)


@dataclass(frozen=True)
class Response:
    values: ComplexArray
    frequency: Array | None  # in the file's own unit
    sd: Array | None  # the root of E|error|^2 at each frequency
    notes: list[str]


@dataclass(frozen=True)
class _Column:
    name: str
    load: Callable[[], Array | ComplexArray]

    @property
    def words(self) -> set[str]:
        spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", self.name).replace("°", " deg ")
        return set(re.findall(r"[a-z]+|%", spaced.lower().replace("(f)", "")))

    @property
    def values(self) -> Array:
        return as_array(self.load(), f"the column {self.name!r}")


def read_response(source: str, decimal: Decimal | None = None) -> Response:
    """Columns are known by their headers, or by a last selector that lists their names."""
    path, selectors = locate(source)
    given = selectors.pop().split(",") if selectors and "," in selectors[-1] else []
    with reading(path):
        content, selectors = open_file(path, selectors, decimal, is_matrix=False)
        if isinstance(content, Table):
            response = _from_table(content, selectors, given)
        else:
            response = _from_variables(content, selectors, given)
    response.notes[:] = prefix_notes(path, response.notes)
    return response


def _from_table(table: Table, selectors: list[str], given: list[str]) -> Response:
    def column(number: int, name: str) -> _Column:
        return _Column(name, lambda: table.take_complex(number))

    numbers = sorted([*table.columns, *([] if table.index is None else [table.index])])
    if selectors:
        numbers = table.find(":".join(selectors))
    elif table.holes:
        raise table.first.refusal(table.holes[0])
    names = _counted(given, len(numbers)) or [table.name(number) for number in numbers]
    response = _combine(list(map(column, numbers, names)), [*table.notes])
    if table.gap and response.frequency is None:
        raise InputError(table.gap)
    return response


def _from_variables(variables: Variables, selectors: list[str], given: list[str]) -> Response:
    def column(name: str) -> _Column:
        return _Column(name, lambda: pick(variables, [name], "series", as_complex).values.ravel())

    if not selectors and not given:
        columns = [column(name) for name, x in variables.items() if name and max((0, *x.shape)) > 1]
        if len(columns) > 1 and any(map(_role, columns)):
            return _combine(columns, [])
    loaded = pick(variables, selectors, "series", as_complex)
    values = as_complex(loaded.values, "the response").squeeze()
    if values.ndim == 2 and (given or values.shape[1] <= 5 < len(values)):
        names = _counted(given, values.shape[1]) or [""] * values.shape[1]
        parts = [_Column(name, x.copy) for name, x in zip(names, values.T, strict=True)]
        return _combine(parts, loaded.notes)
    return Response(values, loaded.axis, None, loaded.notes)


def _counted(names: list[str], count: int) -> list[str]:
    if names and len(names) != count:
        raise InputError(f"has {count} columns, but {len(names)} were named. Name each one.")
    return names


def _role(column: _Column) -> str:
    words = column.words
    words |= {word[1:] for word in words if word[0] == "u"}  # as in uamp and uphase
    return next((role for role, known in _ROLES.items() if words & known), "")


def _is_uncertainty(column: _Column) -> bool:
    known = set().union(*_ROLES.values())
    return any(x in _UNCERTAINTY or (x[0] == "u" and x[1:] in known) for x in column.words)


def _sorted(columns: list[_Column]) -> tuple[dict[str, _Column], dict[str, _Column]]:
    """The values and the uncertainties, by role. A bare "sd" belongs to the column before it."""
    values: dict[str, _Column] = {}
    errors: dict[str, _Column] = {}
    role = ""
    for column in columns:
        uncertain = _is_uncertainty(column)
        of_all = column is columns[-1] and not errors  # one uncertainty, after both parts
        role = _role(column) or (role if uncertain and not of_all else "")
        group = errors if uncertain else values
        if role in group and role:
            raise InputError(
                f"{group[role].name!r} and {column.name!r} are both the {role}. {_CURE}"
            )
        if role or uncertain:
            group[role] = column
    return values, errors


def _combine(columns: list[_Column], notes: list[str]) -> Response:
    found, errors = _sorted(columns)
    others = [x for x in columns if x not in (*found.values(), *errors.values())]
    frequency = found["frequency"].values if "frequency" in found else None
    if frequency is None and len(columns) > 1 and columns[0] in others:
        first = columns[0].load()
        if not first.imag.any() and is_axis(first.real) and first[0].real < first[1].real:
            frequency = others.pop(0).values
    if {"real", "imaginary"} <= found.keys():
        used = ["real", "imaginary"]
        values = found["real"].values + 1j * found["imaginary"].values
        parts = [errors[role].values for role in used if role in errors]
    elif {"amplitude", "phase"} <= found.keys():
        used = ["amplitude", "phase"]
        values, parts = _polar(found, errors, notes)
    elif len(others) == 1 and (len(columns) == 1 or others[0].load().imag.any()):
        used, values, parts = [], others.pop().load().astype(complex), []
    else:
        raise InputError(
            f"holds neither complex values, nor amplitude and phase, nor both parts. {_CURE}"
        )
    if len(parts) == 1:
        raise InputError(
            f"gives the uncertainty of only one of {' and '.join(used)}. Add the other."
        )
    sd = np.hypot(*parts) if parts else errors[""].values if "" in errors else None
    notes += [f"{found[role].name!r} was read as the {role} part" for role in used]
    notes += [f"the column {column.name!r} was not used" for column in others]
    if frequency is not None and frequency.shape != values.shape:
        raise InputError(f"has {len(frequency)} frequencies for {len(values)} values. Match them.")
    return Response(values, frequency, sd, notes)


def _polar(
    found: dict[str, _Column], errors: dict[str, _Column], notes: list[str]
) -> tuple[ComplexArray, list[Array]]:
    """The values, and the errors along and across them."""
    in_decibels = "db" in found["amplitude"].words
    amplitude = 10 ** (found["amplitude"].values / 20) if in_decibels else found["amplitude"].values
    if amplitude.min() < 0:
        raise InputError("has a negative amplitude. If it is in decibels, put dB in its name.")
    unit = _stated_angle(found["phase"]) or _likely_angle(found["phase"].values, notes)
    parts = []
    if error := errors.get("amplitude"):
        relative = 0.01 if "%" in error.words else 1 if error.words & {"rel", "relative"} else 0
        if not relative and (in_decibels or "db" in error.words):
            relative = np.log(10) / 20
        parts.append(error.values * (relative * amplitude if relative else 1))
    if error := errors.get("phase"):
        parts.append(error.values * (_stated_angle(error) or unit) * amplitude)
    return amplitude * np.exp(1j * unit * found["phase"].values), parts


def _stated_angle(column: _Column) -> float | None:
    """Radians per unit."""
    if column.words & {"deg", "degree", "degrees"}:
        return np.pi / 180
    return 1e-3 if "mrad" in column.words else 1 if column.words & {"rad", "radians"} else None


def _likely_angle(phase: Array, notes: list[str]) -> float:
    if np.abs(phase).max() <= 2 * np.pi + 0.01:
        notes.append("the phase was read in radians. If it is in degrees, put deg in its name")
        return 1
    if np.abs(phase).max() <= 360 and np.abs(np.diff(phase)).max() > 180:
        notes.append("the phase wraps round as degrees do, and was read in degrees")
        return np.pi / 180
    raise InputError(f"the phase may be in degrees or in unwrapped radians. {_CURE}")
