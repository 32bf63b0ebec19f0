"""The method that a user chose, bound to its parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from noisyop.errors import InputError
from noisyop.estimators.adapters import load_estimator
from noisyop.observation import Observation
from noisyop.registry import discovery
from noisyop.registry.spec import MethodSpec


@dataclass(frozen=True)
class ChosenMethod:
    name: str
    estimator: Callable[[Observation], object]
    square: bool  # it needs as many data as unknowns
    plain: bool  # it is a function of the arrays K and g
    nonnegative: bool  # it was asked for f >= 0
    posterior: bool  # it answers with a whole posterior distribution

    @classmethod
    def named(
        cls, method: str | Callable[..., Any], parameters: Mapping[str, Any]
    ) -> "ChosenMethod":
        entry = find_method(method)
        if "oracle" in [value for value in parameters.values() if isinstance(value, str)]:
            raise InputError(
                "an oracle needs the truth, which only a study has. Choose another rule."
            )
        if "nonnegative" in parameters and not takes(entry, "nonnegative"):
            raise InputError(
                f"{entry.name} cannot keep f non-negative. Use auto, or a function of your own "
                "that has the parameter 'nonnegative'."
            )
        checked = entry.check(parameters)
        function, fuller = load_estimator(entry), entry.traits.delegates
        return cls(
            name=entry.name,
            estimator=partial(function, **checked),
            square=entry.traits.square,
            plain=entry.plain,
            nonnegative=parameters.get("nonnegative") is True,
            posterior=bool(fuller),
        )


def find_method(method: str | Callable[..., Any]) -> MethodSpec:
    return discovery.find("method", method if callable(method) else str(method))


def takes(entry: MethodSpec, parameter: str) -> bool:
    return parameter in entry.parameters or entry.takes_any
