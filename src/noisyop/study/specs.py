"""Complete descriptions of studies: checked, typed and frozen.

They are stored with the results, so a new field needs a default that describes older studies.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cache
from itertools import product
from typing import Any, TypeVar, cast

T = TypeVar("T")

NoisePair = tuple[float, float]  # delta and epsilon
COMMON = "common"  # the curve of noise levels that all methods share, and that enters no fit


@dataclass(frozen=True)
class Call:
    """A function by its name in the catalog, with its parameters."""

    name: str
    parameters: Mapping[str, Any]

    @property
    def function(self) -> str:
        """The name without a plug-in's file."""
        return self.name.rpartition(":")[2]

    @property
    def is_built_in(self) -> bool:
        return ":" not in self.name

    @property
    def in_words(self) -> str:
        shown = [
            f"{key} = {value:g}" if isinstance(value, float) else f"{key} = {value}"
            for key, value in self.parameters.items()
            if value is not None
        ]
        return f"{self.function} ({', '.join(shown)})" if shown else self.function


@dataclass(frozen=True)
class Point:
    """What a plan has settled for one of a method's noise levels."""

    noise: NoisePair
    level: int | None = None  # of the grid, where a pilot has fitted that to the method
    curve: str = ""  # the family of signals that runs here, unless it is the study's own signal
    phases: int = 1  # how many points of that curve fall in one dyadic step
    known_steps: bool = True  # whether those of each phase lie on one line
    piloted: bool = False
    linear: bool = False  # whether the pilot found the method to be linear in the data
    swamped: bool = False  # whether K's noise is near the least singular value that it inverts
    overstated: float = 1.0  # the factor on the delta that it is told


@dataclass(frozen=True)
class Estimator(Call):
    """All about a method that decides its estimates."""

    grid: Mapping[str, list[Any]] = field(default_factory=dict)  # values that an oracle tries
    exact_operator: bool = False
    matrix_free: bool = field(default=False, kw_only=True)  # the noisy matrix is never formed
    paired: bool = field(default=False, kw_only=True)  # odd replicates mirror the even ones' noise
    points: tuple[Point, ...] = field(default=(), kw_only=True)
    inputs: int | None = field(default=None, kw_only=True)  # the values that a user's model returns

    def point(self, noise: NoisePair) -> Point:
        return next((each for each in self.points if each.noise == noise), Point(noise))

    def settings_at(self, noise: NoisePair) -> list[dict[str, Any]]:
        """``settings``, each with the grid that was planned for this noise level."""
        level = self.point(noise).level
        return [x if level is None else {"level": level} | x for x in self.settings]

    @property
    def settings(self) -> list[dict[str, Any]]:
        """The points of the grid. A method without a grid has one: the empty setting."""
        keys = sorted(self.grid)
        points = product(*(self.grid[key] for key in keys))
        return [dict(zip(keys, point, strict=True)) for point in points]

    @property
    def supplied(self) -> set[str]:
        """The names of the parameters that the function is given."""
        return {*self.parameters, *self.grid}

    @property
    def may_shrink(self) -> bool:
        """Whether its bias may share levels with its noise, as that of a filter does."""
        return not self.is_built_in or self.parameters.get("level") == "damped"

    @property
    def is_oracle(self) -> bool:
        return bool(self.grid or self.exact_operator)


@dataclass(frozen=True)
class Method(Estimator):
    """An estimator, and what a study holds it to."""

    claim: str | float | None = None
    abscissa: str | None = None
    expect: tuple[str, ...] | None = None
    noise: tuple[NoisePair, ...] = ()  # in a planned study, its own among the study's levels
    phases: int = 1  # of those levels, how many fall in one dyadic step
    replicates: int | None = None  # in a planned study, the first so many of the study's
    unsettled: str = ""  # why its planned noise levels cannot show its rate in the limit
    label: str = ""  # its name in figures and LaTeX, unless that is its key
    sweep: tuple[str, str] | None = None  # the key of the method that it is a run of, and of what

    @property
    def estimator(self) -> Estimator:
        return _narrow(self, Estimator)


@dataclass(frozen=True)
class Discretization:
    """All that decides an operator's Galerkin matrix."""

    operator: Call
    d: int
    wavelet: str
    resolution: int
    square_root: bool = False  # of the operator, which is then a covariance of curves


@dataclass(frozen=True)
class Experiment:
    """All that decides a study's truth and draws, once the operator is discretized."""

    name: str
    seed: int
    signal: Call
    shifts: tuple[int, ...]
    max_level: int
    model: Call
    loss: Call
    families: tuple[str, ...] = ()
    pilot: bool = False


@dataclass(frozen=True)
class Choice:
    """One thing that the planner chose, in words for the report."""

    what: str
    value: str
    why: str
    method: str = ""  # its label, unless the choice holds for the whole study


@dataclass(frozen=True, kw_only=True)
class Study:
    """One operator, one signal and several methods. docs/config.md explains the fields."""

    name: str
    family: str  # the key in the config, which may stand for several operators and signals
    kind: str
    seed: int
    operator: Call
    signal: Call
    shifts: tuple[int, ...]
    d: int
    wavelet: str
    resolution: int
    max_level: int
    noise: tuple[NoisePair, ...]  # the noisiest first
    sampled: bool  # its noise is that of a sample of size epsilon^-2
    model: Call
    loss: Call
    replicates: int
    batch: int
    s: float | None
    p: float
    t: float | None
    tolerance: float
    reference: tuple[str, ...]
    methods: Mapping[str, Method]  # by label, in alphabetical order
    description: str = ""
    choices: tuple[Choice, ...] = ()  # only a planned study has any
    families: tuple[str, ...] = ()  # the parts of a mixed signal or a ball, each judged alone
    pilot: bool = False
    confidence: float = 0.95  # of an interval's Monte Carlo part
    risk_label: str = "RMSE"  # what its loss calls the column ``rmse``

    def calls(self) -> list[tuple[Any, Call]]:
        """Each function that the study names, with its kind."""
        parts = [(kind, getattr(self, kind)) for kind in ("operator", "signal", "model", "loss")]
        return parts + [("method", method) for method in self.methods.values()]

    def own_parts(self) -> dict[str, list[Call]]:
        """The user's functions behind the "operator", the "signal" and each "method LABEL"."""
        parts = {"operator": [self.operator], "signal": [self.signal, self.loss]}
        parts |= {f"method {x}": [y, self.model, self.loss] for x, y in self.methods.items()}
        own = {part: [x for x in calls if not x.is_built_in] for part, calls in parts.items()}
        return {part: calls for part, calls in own.items() if calls}

    def noise_of(self, label: str) -> tuple[NoisePair, ...]:
        """The noise levels that a method runs at."""
        return self.methods[label].noise or self.noise

    def parts(self) -> list["Study"]:
        """Studies in which all methods share the noise levels: this one, or one for each method."""
        if not any(method.noise for method in self.methods.values()):
            return [self]
        return list(map(self.part, self.methods))

    def part(self, label: str) -> "Study":
        """The study as one method sees it."""
        method = self.methods[label]
        replicates = method.replicates or self.replicates
        return replace(
            self, noise=self.noise_of(label), replicates=replicates, methods={label: method}
        )

    @property
    def discretization(self) -> Discretization:
        root = self.model.name == "functional"
        return Discretization(self.operator, self.d, self.wavelet, self.resolution, root)

    @property
    def experiment(self) -> Experiment:
        return _narrow(self, Experiment)

    @property
    def has_design(self) -> bool:
        """Whether K and g are sample means of a built-in regression design."""
        return self.sampled and self.model.is_built_in

    @property
    def compares(self) -> bool:
        """Whether its methods' errors are set against each other, on common draws."""
        swept = any(method.sweep for method in self.methods.values())
        return self.has_examples or (self.kind == "rate" and bool(self.reference or swept))

    @property
    def largest_sample(self) -> int:
        """The n whose noise n^(-1/2) is the study's least."""
        return round(self.noise[-1][1] ** -2)

    @property
    def finest_pilot_level(self) -> int:
        """On the truth's last levels, what is seen is the quadrature more than the operator."""
        unclear = 2 if self.d == 1 and self.resolution > 8 else 1
        return min(self.max_level, self.resolution - unclear)

    @property
    def ends_at_rounding(self) -> bool:
        """Whether every pilot stopped short of the finest grid, so a finer one adds nothing."""
        finest = self.finest_pilot_level
        return all(
            method.points and all(x.piloted and (x.level or finest) < finest for x in method.points)
            for method in self.methods.values()
        )

    @property
    def is_ball(self) -> bool:
        """Whether each risk is the largest over a family of signals."""
        return self.signal.name == "ball"

    @property
    def has_examples(self) -> bool:
        """Whether the first replicate's estimates are kept, to be drawn."""
        return self.kind in ("paper", "comparison")


def _narrow(spec: object, kind: type[T]) -> T:
    """The dataclass of this kind that has a part of the spec's fields."""
    return kind(**{each.name: getattr(spec, each.name) for each in fields(cast(Any, kind))})


def upgrade(stored: Mapping[str, Any]) -> dict[str, Any]:
    """A stored study or experiment, with today's fields for those of the formats 1 to 3."""
    if "model" in stored:
        return dict(stored)
    sampled = stored["instrumental"]
    model = stored.get("sampling", "instrumental") if sampled else "white_noise"
    names = {"model": model, "loss": stored.get("loss", "l2")}
    calls = {kind: {"name": name, "parameters": {}} for kind, name in names.items()}
    return {**stored, **calls, "sampled": sampled}


def restore(kind: type[T], stored: object) -> T:
    """A dataclass from the JSON that ``asdict`` led to. Keys that it lacks are ignored."""
    return cast(T, validator_of(cast(Any, kind)).validate_python(stored))


@cache
def validator_of(kind: type) -> Any:
    from pydantic import TypeAdapter  # slow to import, and most jobs do without

    return TypeAdapter(kind)
