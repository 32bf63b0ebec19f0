"""Linear inverse problems with a noisy operator, after Hoffmann and Reiss (2008).

The names below, with ``noisyop.theory`` and ``noisyop.parameters``, are the public interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from noisyop.contract import check_method
    from noisyop.data.instrumental import instrumental_regression
    from noisyop.data.solution import Solution
    from noisyop.data.solver import solve
    from noisyop.errors import InputError, NotApplicable
    from noisyop.observation import Estimate, Observation
    from noisyop.packaged import snakefile
    from noisyop.study.results import load_results, realization
    from noisyop.wavelets import Basis

__all__ = [
    "Basis",
    "Estimate",
    "InputError",
    "NotApplicable",
    "Observation",
    "Solution",
    "check_method",
    "instrumental_regression",
    "load_results",
    "realization",
    "snakefile",
    "solve",
]

# Loaded on first use, since the Snakefile imports this package and must stay free of numerics.
_MODULES = {
    "Basis": "wavelets",
    "Estimate": "observation",
    "InputError": "errors",
    "NotApplicable": "errors",
    "Observation": "observation",
    "Solution": "data.solution",
    "check_method": "contract",
    "instrumental_regression": "data.instrumental",
    "load_results": "study.results",
    "realization": "study.results",
    "snakefile": "packaged",
    "solve": "data.solver",
}


def __getattr__(name: str) -> Any:
    if name == "theory":
        return import_module("noisyop.theory")
    if name not in _MODULES:
        raise AttributeError(f"module 'noisyop' has no attribute {name!r}")
    return getattr(import_module(f"noisyop.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted([*__all__, "theory"])
