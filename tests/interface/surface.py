"""Describes the public interface as plain data. Run it to print the record of a release."""

import dataclasses
import inspect
import json

import numpy as np
import typer

import noisyop
from noisyop import parameters, theorems, theory
from noisyop.cli import app
from noisyop.errors import Kind
from noisyop.registry import discovery
from noisyop.registry.spec import REQUIRED
from noisyop.report.solution_figure import solution_figure
from noisyop.study.results import Realization, Results
from noisyop.study.schema import Config, Method, Noise, Range, Study


def arguments(function):
    """Each argument's default as text, with its position unless it is passed only by name."""
    described = {}
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        if not each.name.startswith("_") and each.kind is not each.VAR_KEYWORD:
            default = "required" if each.default is each.empty else repr(each.default)
            by_name = each.kind is each.KEYWORD_ONLY
            described[each.name] = default if by_name else f"{default} at {position}"
    return described


def members(cls):
    fields = [x.name for x in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    described = {}
    for name in sorted({*dir(cls), *fields} - set(dir(ValueError))):
        if not name.startswith("_"):
            member = getattr(cls, name, None)
            described[name] = (
                arguments(member) if inspect.isroutine(member) and callable(member) else {}
            )
    return described


def surface():
    public = {name: getattr(noisyop, name) for name in noisyop.__all__}
    public |= {f"theory.{x}": f for x, f in vars(theory).items() if x.islower() and x[0] != "_"}
    public |= {f"theorems.{name}": getattr(theorems, name) for name in theorems.__all__}
    public["report.solution_figure.solution_figure"] = solution_figure
    functions = {x: f for x, f in public.items() if inspect.isfunction(f)}
    classes = {x: c for x, c in public.items() if inspect.isclass(c)}
    made_by_users = (noisyop.Basis, noisyop.Estimate, noisyop.Observation)
    made_by_users += (theorems.Hypothesis, theorems.Setting, theorems.Theorem)
    operator = noisyop.Observation(np.eye(2), np.ones(2), 0, 0, noisyop.Basis((2,))).operator()
    products = ("matvec", "rmatvec", "shape", "dtype", "T")
    sections = (Config, Study, Method, Noise, Range)
    return {
        "functions": {name: arguments(function) for name, function in functions.items()},
        "constructors": {cls.__name__: arguments(cls) for cls in made_by_users},
        "classes": {
            cls.__name__: members(cls) for cls in (*classes.values(), Results, Realization)
        },
        "operator": {name: "" for name in products if hasattr(operator, name)}
        | {x: arguments(getattr(operator, x)) for x in ("solve", "bounded_below", "thresholded")},
        "kinds of remark": {kind.value: "" for kind in Kind},
        "parameter types": {x: "" for x in vars(parameters) if x[0].isupper()},
        "commands": {
            name: {flag: "" for option in command.params for flag in option.opts}
            for name, command in typer.main.get_command(app).commands.items()
        },
        "config keys": {
            section.__name__: {field.alias or x: "" for x, field in section.model_fields.items()}
            for section in sections
        },
        "built-ins": {
            f"{kind} {name}": {
                key: "required" if each.default is REQUIRED else repr(each.default)
                for key, each in entry.parameters.items()
            }
            for kind in discovery.KINDS
            for name, entry in discovery.built_ins(kind).items()
        },
    }


if __name__ == "__main__":
    print(json.dumps(surface(), indent=1))
