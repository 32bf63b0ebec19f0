"""Designs the rate studies that state no noise levels. docs/planned-studies.md gives the rules.

It measures K and f on a small grid, then chooses the grids, and each method's tuning and noise
levels. Nothing here runs a method, so no choice can depend on whether a slope agrees with its
theorem.
"""

import math
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from noisyop import theory
from noisyop._typing import Array
from noisyop.errors import InputError, place
from noisyop.noise.realization import NoiseRealization
from noisyop.operators.diagnostics import SEVERE, WHY_NO_EXPONENT, diagnose
from noisyop.operators.galerkin import DenseGalerkin, GalerkinOperator
from noisyop.problems.sampling import DESIGNS
from noisyop.study import sizes
from noisyop.study.noise_schedule import (
    ROUNDING,
    Abscissa,
    NoiseSchedule,
    plan_noise_levels,
    plan_replicates,
)
from noisyop.study.specs import Choice, Method, NoisePair, Study
from noisyop.study.truth import discretize, make_signal
from noisyop.theorems import Setting, Theorem
from noisyop.wavelets.basis import Basis

_SHARES = {"both": (1, 1), "samples": (1, 1), "delta": (1, 0), "epsilon": (0, 1)}
_SMALL = 1e-6  # stands for the limit, where only the ratio of delta and epsilon matters
_LEAST_NOISE, _MOST_SAMPLES = 1e-30, 1e15
_MAX_NOISE = 0.1  # where the noise enters through a logarithm or a sample size
_OFF_THE_EDGE = 0.1 / math.e  # levels, so that no point falls on the tie of a method's rounding
_UNSETTLED = (
    "With the constants that the study states, the method's level does not yet rise as it does in "
    "the limit. Leave c or kappa to be planned, or raise max_level."
)

_COEFFICIENTS = 256
_DEGREE_GRID = 10  # the base-2 logarithm of the coefficients on which t is measured
_ALL_BUT_INFINITE = 10**18  # samples


@dataclass(frozen=True)
class Measured:
    """``setting`` has the constants of the problem, and ``operator_norm`` the size of K."""

    setting: Setting
    operator_norm: float


@dataclass(frozen=True)
class Planner:
    """``study`` has its wavelet and grids, and no methods yet."""

    study: Study
    measured: Measured
    methods: Mapping[str, sizes.Tuned]
    top: int
    vary: str
    stated: Collection[str]

    @classmethod
    def of(
        cls, draft: Study, vary: str, stated: Collection[str], untuned: Mapping[str, sizes.Untuned]
    ) -> Self:
        """``stated`` names the draft's fields that the config gave, and that are kept."""
        if not draft.s or not theory.sobolev_smoothness(draft.s, draft.p, draft.d):
            raise InputError(
                "a planned study needs the signal's smoothness, with s + d/2 - d/p above 0. "
                "Give the study an 's', or its 'noise' levels."
            )
        s, t = draft.s, declared_degree(draft)
        choices: tuple[Choice, ...] = ()
        if t is None:
            t = measure_degree(draft)
            choices = (Choice("t", f"{t:g}", "It was measured, since none is declared."),)
            draft = replace(draft, t=t)
        delta, epsilon = (_SMALL * share for share in _SHARES[vary])
        if "wavelet" not in stated:
            choices += (sizes.choose_wavelet(draft, s, t),)
            draft = replace(draft, wavelet=choices[-1].value)
        measured = measure_problem(draft, s, t, delta, epsilon)
        methods = {}
        for label, method in untuned.items():
            with place(f"methods.{label}"):
                methods[label] = sizes.tune(method, measured.setting)
        grids = sizes.choose_sizes(draft, measured.setting, stated, list(methods.values()))
        choices += (*grids.choices, _scale_of(measured.setting))
        study = replace(
            draft, resolution=grids.resolution, max_level=grids.max_level, choices=choices
        )
        methods = {label: sizes.cap_level(method, grids) for label, method in methods.items()}
        return cls(study, measured, methods, grids.top, vary, stated)

    def schedule(self, label: str, method: Method) -> tuple[Method, list[Choice]]:
        """The method with its noise levels and replicates, and the reasons for its whole plan."""
        tuned, setting = self.methods[label], self.measured.setting
        theorem, levels = tuned.theorem, self._noise_levels(tuned)
        # A few coefficients carry the noise: the signal's large ones, or those at the edges.
        sparse = (setting.region == "sparse" and theorem.log_factor) or setting.rough_inverse
        work = sizes.work_budget(self.study, tuned)
        affordable = work.replicates if levels.phases > 1 else work.replicates_if_known
        wanted = plan_replicates(
            levels, setting.d, self.study.tolerance, sparse=sparse, thresholded=theorem.log_factor
        )
        shifts = len(self.study.shifts)
        count = shifts * max(math.ceil(min(wanted, affordable) / shifts), 2)
        choices = [_noise_choice(levels, label)]
        if "replicates" in self.stated:
            count = self.study.replicates
        else:
            why = "They aim at a standard error of a sixth of the tolerance, as far as time allows."
            choices.append(Choice("replicates", str(count), why, label))
        if tuned.tuning:
            values = ", ".join(f"{key} = {value}" for key, value in tuned.tuning.items())
            choices.append(Choice("tuning", values, f"{theorem.name}. {theorem.reason}", label))
        noise = tuple(dict.fromkeys(map(self._pair, levels.noise)))
        method = replace(method, noise=noise, phases=levels.phases, replicates=count)
        if levels.phases > 1 and self._settles(tuned):
            method = replace(method, unsettled=_UNSETTLED)
        return method, choices

    def _settles(self, method: sizes.Tuned) -> bool:
        """Whether the method's level rises by the theorem's steps in the end."""
        scale, step = self._scale(method.theorem), method.theorem.step or 0
        before = method.level_at(scale.noise(scale.octaves(_LEAST_NOISE) - step))
        return before > 0 and math.isclose(method.level_at(_LEAST_NOISE), before + 1, abs_tol=0.03)

    def _noise_levels(self, method: sizes.Tuned) -> NoiseSchedule:
        theorem, d, work = method.theorem, self.study.d, sizes.work_budget(self.study, method)
        scale, points = self._scale(theorem), work.points
        finest = self.study.max_level
        if method.spec.traits.thresholds_operator:
            finest = min(method.setting.parameters.get("finest") or finest, finest)
        top = min(self.top, sizes.top_within(finest, method.setting))
        if theorem.step and method.level_at(scale.min_noise) > 0:
            top = min(top, finest - 1 - method.thresholds_data)
            return plan_noise_levels(scale, method.level_at, theorem.step, top, d, points)
        # The method may go finer than the level that balances bias and noise.
        top = min(top, finest - min(work.spare, 2 // d))
        known = theorem.step if theorem.level is None else None
        return plan_noise_levels(scale, self._balanced_level(scale, theorem), known, top, d, points)

    def _balanced_level(self, scale: Abscissa, theorem: Theorem) -> Callable[[float], float]:
        setting = self.measured.setting
        s, p, t, d = setting.s, setting.p, setting.t, setting.d
        linear = math.isclose(theorem.exponent, theory.linear_exponent(s, p, t, d))
        step = theorem.step or (setting.sobolev + d / 2 if linear else setting.decay) + t
        # The mapping constant bounds the gain on every level.
        gain = setting.noise_gain / setting.gain * (setting.mapping_constant or setting.gain)
        start = math.log2(setting.amplitude / gain)
        return lambda noise: (scale.octaves(noise) + start) / step + _OFF_THE_EDGE

    def _scale(self, theorem: Theorem) -> Abscissa:
        setting, size = self.measured.setting, self.measured.operator_norm
        largest = max(size if setting.delta else 0, size * setting.norm if setting.epsilon else 0)
        min_noise = max(
            ROUNDING * largest,
            _MOST_SAMPLES**-0.5 if self.study.instrumental else _LEAST_NOISE,
        )
        max_noise = _MAX_NOISE if theorem.log_factor or self.study.instrumental else 1e30
        return Abscissa(theorem.log_factor, max_noise, min(min_noise, max_noise))

    def _pair(self, noise: float) -> NoisePair:
        if self.study.instrumental:
            noise = round(noise**-2) ** -0.5
        delta, epsilon = (noise * share for share in _SHARES[self.vary])
        return delta, epsilon


def _scale_of(setting: Setting) -> Choice:
    return Choice(
        "scale",
        f"Q(K) = {setting.mapping_constant:g}, amplitude = {setting.amplitude:g}",
        "These were measured on a small grid. The noise levels and the constants scale with them.",
    )


def _noise_choice(levels: NoiseSchedule, label: str) -> Choice:
    reach = f"from level {levels.first} to level {levels.top}"
    if levels.phases == 1:
        why = f"They lie one dyadic step apart on the theorem's abscissa, and take it {reach}."
    else:
        why = f"The method's steps are unknown, so {levels.phases} fall in each one {reach}."
    span = f"{len(levels.noise)} from {levels.noise[0]:.2g} to {levels.noise[-1]:.2g}"
    return Choice("noise levels", span, why, label)


def declared_degree(study: Study) -> float | None:
    """The t that the study or its operator declares."""
    return study.t or _small_problem(study)[0].t


def measure_degree(study: Study) -> float:
    """The t of the operator's singular values, to two decimals."""
    try:
        K = discretize(replace(study.discretization, resolution=_DEGREE_GRID // study.d))
    except InputError:  # a file fits no grid but the study's own
        K = discretize(study.discretization)
    diagnosis, name = diagnose(K), study.operator.function
    if SEVERE in diagnosis.violations:
        raise InputError(
            f"the operator {name} {SEVERE}, and has no exponent. {WHY_NO_EXPONENT} "
            "To see its errors, write a study with 'noise' levels."
        )
    if not (diagnosis.measured_t and diagnosis.mildly_ill_posed):
        raise InputError(
            f"a planned study needs the degree t. {name} declares none, and none above 0 could be "
            "measured. Give the study a 't', or its 'noise' levels."
        )
    return round(diagnosis.measured_t, 2)


def measure_problem(study: Study, s: float, t: float, delta: float, epsilon: float) -> Measured:
    """Every figure is rounded to two digits, so that all machines make the same plan."""
    K, samples = _small_problem(study)
    f = K.basis.analyze(samples.ravel()) / np.sqrt(K.basis.size)
    if study.instrumental:
        K = _limit_of_samples(K, samples, study.sampling)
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
    def on(depth: int) -> tuple[GalerkinOperator, Array]:
        K = discretize(replace(study.discretization, resolution=depth))
        return K, make_signal(study.signal, K)

    depth = min(round(np.log2(_COEFFICIENTS)) // study.d, study.resolution)
    with suppress(InputError):
        return on(depth)
    return on(study.resolution)  # a file fits no grid but the study's own


def _limit_of_samples(K: GalerkinOperator, samples: Array, sampling: str) -> GalerkinOperator:
    """The operator that the sample means tend to."""
    design = DESIGNS[sampling](DESIGNS[sampling].law_of(K), samples, K.basis)
    limit = design.observe(_ALL_BUT_INFINITE, NoiseRealization(0, "", 0, K.basis))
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
