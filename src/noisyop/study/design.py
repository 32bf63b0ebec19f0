"""Designs the rate studies that state no noise levels. docs/planned-studies.md gives the rules.

It measures K and f on a small grid, then chooses the grids, and each method's tuning and noise
levels. No choice looks at a method's error, and so none can depend on whether a slope agrees with
its theorem.
"""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from noisyop import theory
from noisyop._typing import Array
from noisyop.errors import InputError, place
from noisyop.noise.realization import NoiseRealization
from noisyop.operators.diagnostics import Diagnosis, diagnose
from noisyop.operators.galerkin import DenseGalerkin, GalerkinOperator, Rectangular
from noisyop.problems.models import Scene, load_model
from noisyop.registry import discovery
from noisyop.study import pilot, sizes
from noisyop.study.attempts import Watchdog
from noisyop.study.least_favourable import choose_signal, families_of
from noisyop.study.noise_schedule import (
    ROUNDING,
    Abscissa,
    NoiseSchedule,
    loudest_first,
    plan_noise_levels,
    plan_replicates,
)
from noisyop.study.simulation import Simulation
from noisyop.study.specs import Call, Choice, Method, NoisePair, Point, Study
from noisyop.study.truth import Truth, discretize, make_signal, small_operator
from noisyop.theorems import Setting, Theorem
from noisyop.wavelets.basis import Basis

SHARES = {"both": (1, 1), "samples": (1, 1), "delta": (1, 0), "epsilon": (0, 1)}
_SMALL = 1e-6  # stands for the limit, where only the ratio of delta and epsilon matters
_LEAST_NOISE, _MOST_SAMPLES = 1e-30, 1e15
_MAX_NOISE = 0.1  # where the noise enters through a logarithm or a sample size
_OFF_THE_EDGE = 0.1 / math.e  # levels, so that no point falls on the tie of a method's rounding
_UNSETTLED = (
    "With the constants that the study states, the method's level does not yet rise as it does in "
    "the limit. Leave c or kappa to be planned, or raise max_level."
)

_APART = 0.999  # keeps one curve's noise levels from being another's
_FINER_GRID = 10  # the base-2 logarithm of the coefficients for measuring t, and for a pilot
_NO_NOISE = 1e-9  # that of a sample which is all but infinite


@dataclass(frozen=True)
class Measured:
    """``setting`` has the constants of the problem, and ``operator_norm`` the size of K."""

    setting: Setting
    operator_norm: float


class _Curve(NamedTuple):
    """One signal's noise levels, with the replicates that they need and the reasons."""

    points: list[Point]
    replicates: int
    choices: list[Choice]


@dataclass(frozen=True)
class Planner:
    """``study`` has its wavelet and grids, and no methods yet."""

    study: Study
    measured: Measured
    methods: Mapping[str, sizes.Tuned]
    top: int
    vary: str
    stated: Collection[str]
    watchdog: Watchdog | None  # for the pilots, if there are to be any

    @classmethod
    def of(
        cls,
        draft: Study,
        vary: str,
        stated: Collection[str],
        untuned: Mapping[str, sizes.Untuned],
        watchdog: Watchdog | None = None,
    ) -> Self:
        """``stated`` names the draft's fields that the config gave, and that are kept.

        The draft or its operator has a degree t.
        """
        if not draft.s or not theory.sobolev_smoothness(draft.s, draft.p, draft.d):
            raise InputError(
                "a planned study needs the signal's smoothness, with s + d/2 - d/p above 0. "
                "Give the study an 's', or its 'noise' levels."
            )
        s, t, choices = draft.s, declared_degree(draft), draft.choices
        assert t is not None
        draft = replace(draft, signal=choose_signal(draft, untuned.values()))
        delta, epsilon = (_SMALL * share for share in SHARES[vary])
        if "wavelet" not in stated:
            choices += (sizes.choose_wavelet(draft, s, t),)
            draft = replace(draft, wavelet=choices[-1].value)
        measured = measure_problem(draft, s, t, delta, epsilon)
        methods = {}
        for label, method in untuned.items():
            with place(f"methods.{label}"):
                methods[label] = sizes.tune(method, measured.setting)
        draft = replace(draft, families=families_of(draft, t))
        grids = sizes.choose_sizes(draft, measured.setting, stated, list(methods.values()))
        choices += (*grids.choices, _scale_of(measured.setting))
        study = replace(
            draft, resolution=grids.resolution, max_level=grids.max_level, choices=choices
        )
        methods = {label: sizes.cap_level(method, grids) for label, method in methods.items()}
        return cls(study, measured, methods, grids.top, vary, stated, watchdog)

    def schedule(self, label: str, method: Method) -> tuple[Method, list[Choice]]:
        """The method with its noise levels and replicates, and the reasons for its whole plan."""
        tuned, points, choices, wanted = self.methods[label], dict[NoisePair, Point](), [], []
        for family in ("", *self.study.families):
            curve = self._piloted(tuned, method, family) or self._by_theorem(tuned, family)
            for point in curve.points:
                while point.noise in points:
                    point = replace(point, noise=(_APART * point.noise[0], _APART * point.noise[1]))
                points[point.noise] = point
            of_family = f" of the {family} signals" if family else ""
            choices += [replace(x, what=x.what + of_family, method=label) for x in curve.choices]
            wanted.append(curve.replicates)
        shifts = len(self.study.shifts)
        count = shifts * max(math.ceil(max(wanted) / shifts), 2)
        if "replicates" in self.stated:
            count = self.study.replicates
        else:
            why = "They aim at a standard error of a sixth of the tolerance, as far as time allows."
            choices.append(Choice("replicates", str(count), why, label))
        if tuned.tuning:
            values = ", ".join(f"{key} = {value}" for key, value in tuned.tuning.items())
            theorem = tuned.theorem
            choices.append(Choice("tuning", values, f"{theorem.name}. {theorem.reason}", label))
        noise, phases = loudest_first(points), next(iter(points.values())).phases
        special = tuple(x for x in map(points.__getitem__, noise) if x.curve or x.piloted)
        method = replace(method, noise=noise, phases=phases, replicates=count, points=special)
        if phases > 1 and self._settles(tuned):
            method = replace(method, unsettled=_UNSETTLED)
        return method, choices

    def _by_theorem(self, method: sizes.Tuned, family: str) -> _Curve:
        """The noise levels at which the method's theorem, or else theory, expects its steps."""
        method = replace(method, setting=replace(method.setting, family=family))
        setting, theorem, levels = method.setting, method.theorem, self._noise_levels(method)
        # A few coefficients carry the noise: the signal's large ones, or those at the edges.
        few = family == "sparse" or (setting.region == "sparse" and theorem.log_factor)
        wanted = plan_replicates(
            levels,
            setting.d,
            self.study.tolerance,
            sparse=few or setting.rough_inverse,
            thresholded=theorem.log_factor,
        )
        work = sizes.work_budget(self.study, method)
        affordable = work.replicates if levels.phases > 1 else work.replicates_if_known
        # Steps of unknown height leave the slope to a few levels' variances.
        if self.study.pilot and levels.phases > 1:
            wanted = affordable
        noise = dict.fromkeys(map(self._pair, levels.noise))
        points = [Point(pair, None, family, levels.phases, levels.phases == 1) for pair in noise]
        return _Curve(points, min(wanted, affordable), [_noise_choice(levels)])

    def _piloted(self, tuned: sizes.Tuned, method: Method, family: str) -> _Curve | None:
        """Those at which a pilot found it to fill each grid alike. None if it has no pilot."""
        study = self.study
        if not (self.watchdog and tuned.is_damped) or method.grid or study.sampled:
            return None
        K, signal = self._pilot_operator, study.signal
        if family:
            takes = discovery.find("signal", family).parameters
            signal = Call(family, {key: x for key, x in signal.parameters.items() if key in takes})
        small = replace(study, signal=signal, families=(), shifts=(0,), loss=Call("l2", {}))
        truth = Truth.of(replace(small, max_level=pilot.grid_level(K)).experiment, K)
        setting, scale = self.measured.setting, self._scale(tuned.theorem)
        trial = pilot.Pilot(Simulation(K, truth), method.estimator, setting, scale, self.watchdog)
        ladder = trial.ladder(SHARES[self.vary], study.finest_pilot_level)
        if ladder is None:
            return None
        points = [replace(point, curve=family) for point in ladder.points]
        return _Curve(points, ladder.replicates, [ladder.choice])

    @cached_property
    def _pilot_operator(self) -> GalerkinOperator:
        K = small_operator(self.study, _FINER_GRID)
        return discretize(self.study.discretization) if isinstance(K, Rectangular) else K

    def _settles(self, method: sizes.Tuned) -> bool:
        """Whether the method's level rises by the theorem's steps in the end."""
        scale, step = self._scale(method.theorem), method.theorem.step or 0
        before = method.level_at(scale.noise(scale.octaves(_LEAST_NOISE) - step))
        return before > 0 and math.isclose(method.level_at(_LEAST_NOISE), before + 1, abs_tol=0.03)

    def _noise_levels(self, method: sizes.Tuned) -> NoiseSchedule:
        theorem, d, work = method.theorem, self.study.d, sizes.work_budget(self.study, method)
        # A threshold meets a spike where the noise times the root of its logarithm does.
        spread = replace(method, setting=replace(method.setting, family="dense")).theorem
        on_spikes = method.setting.family == "sparse" and theorem.step != spread.step
        scale = self._scale(replace(theorem, log_factor=theorem.log_factor or on_spikes))
        points = work.points
        finest = self.study.max_level
        if method.spec.traits.thresholds_operator:
            finest = min(method.setting.parameters.get("finest") or finest, finest)
        top = sizes.top_within(finest, method.setting)
        top = top if method.setting.family else min(top, self.top)
        if theorem.step and method.level_at(scale.min_noise) > 0:
            top = min(top, finest - 1 - method.thresholds_data)
            return plan_noise_levels(scale, method.level_at, theorem.step, top, d, points)
        # The method may go finer than the level that balances bias and noise.
        top = min(top, finest - min(work.spare, 2 // d))
        known = theorem.step if theorem.level is None else None
        return plan_noise_levels(scale, self._balanced_level(scale, method), known, top, d, points)

    def _balanced_level(self, scale: Abscissa, method: sizes.Tuned) -> Callable[[float], float]:
        setting, theorem = method.setting, method.theorem
        decay = setting.sobolev + setting.d / 2 if method.is_linear else setting.decay
        step = theorem.step or decay + setting.t
        # The mapping constant bounds the gain on every level.
        gain = setting.noise_gain / setting.gain * (setting.mapping_constant or setting.gain)
        start = math.log2(setting.amplitude / gain)
        return lambda noise: (scale.octaves(noise) + start) / step + _OFF_THE_EDGE

    def _scale(self, theorem: Theorem) -> Abscissa:
        setting, size = self.measured.setting, self.measured.operator_norm
        largest = max(size if setting.delta else 0, size * setting.norm if setting.epsilon else 0)
        min_noise = max(
            ROUNDING * largest,
            _MOST_SAMPLES**-0.5 if self.study.sampled else _LEAST_NOISE,
        )
        max_noise = _MAX_NOISE if theorem.log_factor or self.study.sampled else 1e30
        return Abscissa(theorem.log_factor, max_noise, min(min_noise, max_noise))

    def _pair(self, noise: float) -> NoisePair:
        if self.study.sampled:
            noise = round(noise**-2) ** -0.5
        delta, epsilon = (noise * share for share in SHARES[self.vary])
        return delta, epsilon


def _scale_of(setting: Setting) -> Choice:
    return Choice(
        "scale",
        f"Q(K) = {setting.mapping_constant:g}, amplitude = {setting.amplitude:g}",
        "These were measured on a small grid. The noise levels and the constants scale with them.",
    )


def _noise_choice(levels: NoiseSchedule) -> Choice:
    reach = f"from level {levels.first} to level {levels.top}"
    if levels.phases == 1:
        why = f"They lie one dyadic step apart on the theorem's abscissa, and take it {reach}."
    else:
        why = f"The method's steps are unknown, so {levels.phases} fall in each one {reach}."
    span = f"{len(levels.noise)} from {levels.noise[0]:.2g} to {levels.noise[-1]:.2g}"
    return Choice("noise levels", span, why)


def declared_degree(study: Study) -> float | None:
    """The t that the study or its operator declares."""
    return study.t or small_operator(study).t


def examine(study: Study) -> Diagnosis:
    """The operator, on a grid that is fine enough to show how its singular values fall."""
    try:
        K = discretize(replace(study.discretization, resolution=_FINER_GRID // study.d))
    except InputError:  # a file fits no grid but the study's own
        K = discretize(study.discretization)
    return diagnose(K)


def with_measured_degree(study: Study, diagnosis: Diagnosis) -> Study:
    """With the t of the operator's singular values, to two decimals."""
    t = diagnosis.extrapolated_t if study.pilot else diagnosis.measured_t
    if not (t and diagnosis.mildly_ill_posed) or (study.pilot and diagnosis.accelerates):
        raise InputError(
            f"a planned study needs the degree t. {study.operator.function} declares none, and "
            "none above 0 could be measured. Give the study a 't', or its 'noise' levels."
        )
    choice = Choice("t", f"{round(t, 2):g}", "It was measured, since none is declared.")
    return replace(study, t=round(t, 2), choices=(choice,))


def measure_problem(study: Study, s: float, t: float, delta: float, epsilon: float) -> Measured:
    """Every figure is rounded to two digits, so that all machines make the same plan."""
    K, samples = _small_problem(study)
    f = K.basis.analyze(samples.ravel()) / np.sqrt(K.basis.size)
    if study.sampled:
        K = _limit_of_samples(K, samples, study.model)
    diagnosis = diagnose(K)
    if "is not symmetric" in diagnosis.violations:  # its blocks can be far nearer singular than K
        diagnosis = replace(diagnosis, inverse_norms=diagnosis.inverse_singular_values)
    if not (f.any() and diagnosis.inverse_norms):
        raise InputError("a rate needs a signal and an operator that are not 0. Check them.")
    finest, norm = len(diagnosis.inverse_norms) - 1, float(np.linalg.norm(f))
    amplitude = _amplitude(f, K.basis, Setting(s, study.p, t, study.d))
    setting = Setting(
        *(s, study.p, t, study.d, delta, epsilon),
        mapping_constant=_round_to_two_digits(diagnosis.mapping_constant(t) or 1),
        gain=_round_to_two_digits(diagnosis.inverse_norms[finest] * 2 ** (-finest * t)),
        amplitude=_round_to_two_digits(amplitude if amplitude > 1e-9 * norm else norm),
        norm=_round_to_two_digits(norm),
        rough_inverse=diagnosis.rough_inverse,
    )
    return Measured(setting, _round_to_two_digits(np.linalg.norm(K.block(2), 2)))


def _small_problem(study: Study) -> tuple[GalerkinOperator, Array]:
    K = small_operator(study)
    try:
        return K, make_signal(study.signal, K)
    except InputError:  # a file fits no grid but the study's own
        K = discretize(study.discretization)
        return K, make_signal(study.signal, K)


def _limit_of_samples(K: GalerkinOperator, samples: Array, call: Call) -> GalerkinOperator:
    """The operator that the sample means tend to."""
    model, unused = load_model(call.name, call.parameters), np.empty(0)
    scene = Scene(K, K.basis, unused, model.exact(samples, unused), model.law(K))
    limit = model.observer(scene, NoiseRealization(0, "", 0, K.basis))(_NO_NOISE, _NO_NOISE)
    return DenseGalerkin(K.basis, K.t, limit.K)


def _amplitude(f: Array, basis: Basis, setting: Setting) -> float:
    """In the dense region a level counts by its typical coefficient, otherwise by its largest."""
    typical_sizes = []
    for level in range(1, basis.depth + 1):
        own = np.abs(f[basis.levels == level])
        median, mean = np.median(own), np.sqrt(np.mean(own**2))
        typical = median if 10 * median > mean else mean  # unless a few hold all the energy
        size = typical if setting.region == "dense" else own.max()
        typical_sizes.append(size * 2 ** (level * setting.decay))
    return float(np.median(typical_sizes))


def _round_to_two_digits(value: float | np.floating) -> float:
    return float(f"{value:.2g}")
