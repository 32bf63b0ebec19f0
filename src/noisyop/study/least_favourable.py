"""Which signal is the hardest for a study, and which of its parts are judged alone."""

from collections.abc import Iterable
from dataclasses import replace

from noisyop import theory
from noisyop.operators.diagnostics import diagnose
from noisyop.operators.galerkin import BlockCirculant
from noisyop.problems.losses import load_loss
from noisyop.problems.signals import FAMILIES
from noisyop.registry import discovery
from noisyop.study import sizes
from noisyop.study.specs import Call, Study
from noisyop.study.truth import small_operator
from noisyop.theorems import Setting


def choose_signal(study: Study, methods: Iterable[sizes.Untuned]) -> Call:
    """The study's signal. ``least_favourable`` and ``density`` leave the choice to this."""
    signal, loss = study.signal, load_loss(study.loss.name, study.loss.parameters)
    suited = dict(loss.signal or {})
    if signal.name == "density" and signal.parameters["of"] is None:
        suited["of"] = suited.pop("name", "scale_free")
        return Call("density", {**signal.parameters, **suited})
    if signal.name != "least_favourable":
        return signal
    name = suited.pop("name", "") or _hardest(study, methods)
    spec, given = discovery.find("signal", name), {"s": study.s, "p": study.p, "t": study.t or None}
    return Call(name, spec.check(suited | {x: given[x] for x in given.keys() & spec.parameters}))


def _hardest(study: Study, methods: Iterable[sizes.Untuned]) -> str:
    """A filter of singular values is slowest along the singular vectors, and others on wavelets."""
    assert study.s
    periodic = discovery.find("operator", study.operator.name).traits.periodic
    K = small_operator(replace(study, wavelet="db8" if periodic else "interval4"))
    is_convolution = isinstance(K, BlockCirculant) and K.symbol is not None
    t = K.t if study.t is None else study.t
    if study.p < 2:
        return "sparse" if theory.region(study.s, study.p, t or 0, study.d) == "sparse" else "besov"
    if not study.model.is_built_in:
        return "scale_free" if is_convolution else "source"
    setting = Setting(study.s, study.p, t or 1, study.d)
    if t is None or any(sizes.tune(method, setting).is_damped for method in methods):
        return "power_law" if is_convolution else "source"
    return "source" if diagnose(K).violations else "dense"


def families_of(study: Study, t: float) -> tuple[str, ...]:
    """The parts of the signal that are judged alone.

    In the dense region, spikes can outlast the spread coefficients at any noise in reach, though
    they fall faster in the end. A curve of both then has the slope of neither.
    """
    is_mixed = study.signal.name == "besov" or (study.is_ball and study.p < 2)
    if not (is_mixed and study.s and study.shifts == (0,)) or study.sampled:
        return ()
    return tuple(FAMILIES) if theory.region(study.s, study.p, t, study.d) == "dense" else ()
