"""A study's operator, truth and observations: made from its functions, stored and regenerated."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from noisyop._typing import Array
from noisyop.errors import InputError, explain, place
from noisyop.estimators.adapters import load_estimator
from noisyop.noise.realization import NoiseRealization
from noisyop.observation import Observation
from noisyop.operators.galerkin import BlockCirculant, DenseGalerkin, GalerkinOperator
from noisyop.problems.quadrature import cell_matrix
from noisyop.problems.sampling import DESIGNS, square_root
from noisyop.registry import discovery
from noisyop.study import storage
from noisyop.study.specs import Call, Discretization, Estimator, Experiment
from noisyop.study.storage import Stored, _opened, read, write
from noisyop.wavelets.basis import Basis


def discretize(spec: Discretization) -> GalerkinOperator:
    """The operator that a study's methods have to invert."""
    operator = make_operator(spec.operator, Basis.dyadic(spec.resolution, spec.d, spec.wavelet))
    return square_root(operator) if spec.square_root else operator


def make_operator(call: Call, basis: Basis) -> GalerkinOperator:
    """The function returns a kernel k(x, y), or the matrix that acts on samples."""
    with _blaming("operator", call.name):
        made = discovery.find("operator", call.name).function(basis, **call.parameters)
        if isinstance(made, GalerkinOperator):
            return made
        matrix = _check_values(
            cell_matrix(basis, made) if callable(made) else made, (basis.size,) * 2
        )
        t = call.parameters.get("t")
        return DenseGalerkin.from_samples(
            basis, matrix, float(t) if isinstance(t, int | float) else None
        )


def make_signal(call: Call, basis: Basis) -> Array:
    """The function returns the signal's values on ``basis.grid()``."""
    with _blaming("signal", call.name):
        made = discovery.find("signal", call.name).function(basis, **call.parameters)
        flat = np.shape(made) == (basis.size,)
        return _check_values(np.reshape(made, basis.shape) if flat else made, basis.shape)


@contextmanager
def _blaming(kind: str, name: str) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        raise InputError(f"{kind} {name}: {explain(error)}") from None


def _check_values(values: object, shape: tuple[int, ...]) -> Array:
    array = np.asarray(values)
    if array.dtype.kind not in "fiub":
        raise InputError(f"it gave values of type {array.dtype}. Give real numbers.")
    if array.shape != shape:
        raise InputError(
            f"it gave shape {array.shape}, and the study needs {shape}. Match it to 'resolution'."
        )
    if not np.isfinite(array).all():
        raise InputError("it gave NaN or infinite values. Give finite ones.")
    return np.require(array, float, ["WRITEABLE"])


@dataclass(frozen=True)
class Truth:
    """What ``write_truth`` stores. ``f``, ``Kf`` and ``energy`` have a row for each shift."""

    study: str
    seed: int
    max_level: int
    sampling: str | None  # the design, if the study draws samples
    numpy: str  # the version that drew ``probe``
    f: Array
    Kf: Array
    energy: Array  # by level
    probe: Array
    joint: Array  # the design's law

    @classmethod
    def read(cls, path: Path) -> Self:
        meta, arrays = storage.read(path, "f", "Kf", "energy", "probe", "joint")
        design = meta.get("sampling", "instrumental")  # format 1 has no other
        sampling = design if meta["instrumental"] else None
        return cls(meta["name"], meta["seed"], meta["max_level"], sampling, meta["numpy"], **arrays)


def write_truth(path: Path, experiment: Experiment, K: GalerkinOperator) -> None:
    grid = K.basis
    observed = Basis.dyadic(experiment.max_level, grid.d, grid.wavelet)
    with place(f"study {experiment.name}"):
        samples = make_signal(experiment.signal, grid)
        joint = DESIGNS[experiment.sampling].law_of(K) if experiment.instrumental else np.empty(0)
    rows: dict[str, list[Any]] = {"f": [], "Kf": [], "energy": []}
    for shift in experiment.shifts:
        shifted = np.roll(samples, shift, axis=tuple(range(grid.d))).ravel()
        f = grid.analyze(shifted) / np.sqrt(grid.size)
        rows["f"].append(f[: observed.size].copy())
        # A sampling design forms its data from the signal's values.
        rows["Kf"].append(
            shifted if experiment.instrumental else K.matvec(f)[: observed.size].copy()
        )
        rows["energy"].append(np.bincount(grid.levels, f**2))
    arrays = {name: np.array(values) for name, values in rows.items()}
    meta = asdict(experiment) | {"numpy": np.__version__}
    first = probe_stream(experiment.seed, experiment.name, observed)
    storage.write(path, meta, **arrays, joint=joint, probe=first)


def probe_stream(seed: int, study: str, basis: Basis) -> Array:
    """A few numbers of the first draw, which would reveal a change of generator."""
    return NoiseRealization(seed, study, 0, basis).data_noise()[:4]


class Simulation:
    """A study's truth and draws. Replicate r sees the signal under shift r mod their number."""

    def __init__(self, operator_file: Path, noise_file: Path) -> None:
        self.K = read_operator(operator_file)
        self._truth = truth = Truth.read(noise_file)
        self.study = truth.study
        self.basis = Basis.dyadic(truth.max_level, self.K.basis.d, self.K.basis.wavelet)
        self._unobserved = truth.energy[:, self.basis.depth + 1 :].sum(axis=1)
        if not np.allclose(
            probe_stream(truth.seed, truth.study, self.basis), truth.probe, rtol=1e-12
        ):
            raise InputError(
                f"{noise_file} was drawn by a NumPy with other random streams. "
                f"Install numpy=={truth.numpy} to get its draws back."
            )

    def truth(self, replicate: int) -> Array:
        """f's coefficients on the observed levels."""
        return np.asarray(self._truth.f[self._shift(replicate)])

    def squared_error(self, replicate: int, coefficients: Array) -> tuple[float, float]:
        """The squared L2 error, and its part on the finest observed level."""
        difference = self.truth(replicate).copy()
        difference[: len(coefficients)] -= coefficients
        finest = difference[self.basis.dim(self.basis.depth - 1) :]
        unobserved = self._unobserved[self._shift(replicate)]
        return float(difference @ difference + unobserved), float(finest @ finest)

    def observer(
        self, replicate: int, *, matrix_free: bool = False
    ) -> Callable[[float, float], Observation]:
        """The observation for given delta and epsilon. All noise levels share one draw."""
        draw = NoiseRealization(self._truth.seed, self.study, replicate, self.basis)
        Kf = self._truth.Kf[self._shift(replicate)]
        if self._truth.sampling is None:
            return partial(draw.observe_matrix_free if matrix_free else draw.observe, self.K, Kf)
        design = DESIGNS[self._truth.sampling](self._truth.joint, Kf, self.K.basis)
        return lambda delta, _epsilon: design.observe(round(delta**-2), draw)

    def estimator(self, method: Estimator) -> Callable[..., object]:
        """The method's function with its fixed parameters. An open t is the operator's own."""
        parameters = dict(method.parameters)
        if parameters.get("t", 0) is None:
            del parameters["t"]
            parameters |= {"t": self.K.t} if self.K.t else {}
        spec = discovery.find("method", method.name, method.supplied)
        return partial(load_estimator(spec), **parameters)

    def _shift(self, replicate: int) -> int:
        return replicate % len(self._unobserved)


def write_operator(path: Path, operator: GalerkinOperator, meta: Mapping[str, Any]) -> None:
    basis = operator.basis
    layout = "dense" if isinstance(operator, DenseGalerkin) else "block_circulant"
    facts = {"layout": layout, "shape": basis.shape, "wavelet": basis.wavelet, "t": operator.t}
    write(path, {**meta, **facts}, **operator.arrays())


def read_operator(path: Path) -> GalerkinOperator:
    """The operator. Its entries stay on disk until a block is asked for."""
    meta = read(path)[0]
    basis = Basis(tuple(meta["shape"]), meta["wavelet"])
    if meta["layout"] == "dense":
        return DenseGalerkin(basis, meta["t"], Stored(path, "matrix"))
    with _opened(path) as file:
        parts = {name: Stored(path, name) for name in ("rows", "symbol") if name in file}
    columns = Stored(path, "columns")  # a symmetric operator's rows are not stored
    return BlockCirculant(
        basis, meta["t"], columns, parts.get("rows", columns), parts.get("symbol")
    )
