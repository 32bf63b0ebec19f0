"""The units of the samples of f, which the sizes of K's columns suggest and pilots decide."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from noisyop._typing import Array
from noisyop.measurement.operators import column_norms, detect_scale_jumps
from noisyop.solving.pilots import System, take_off

_MOST_ODDS = 1e4  # evidence that settles the units, however small a column is
_DOMINANT = 100.0  # times the usual column
_IN_SIGHT = 0.5  # of the largest entry of a row

_log = logging.getLogger(__name__)


class _Units(NamedTuple):
    sizes: Array  # of the columns, with a median of about 1
    price: float
    are_jumps: bool = False


def with_column_units(system: System, positive: bool) -> System:
    """Rescale the columns, if their sizes suggest units and the data are likelier in those.

    A small column may also be one that sees little, and scaling it up would magnify its noise. So
    the evidence must repay that factor.
    """
    found = [system]
    for units, price, are_jumps in _possible_units(system):
        _log.info("Trying other units for the columns")
        scales = 1 / units / np.abs(system.problem.matrix / units).max()
        other = replace(system.rescaled(scales, price), has_units=are_jumps)
        found.append(_without_bulk(other, np.flatnonzero(units > _DOMINANT), positive))
    return max(found, key=lambda x: x.log_evidence) if len(found) > 1 else system


def _possible_units(system: System) -> Iterator[_Units]:
    """The jumps in the columns' sizes, and those sizes, smoothed and not.

    Small columns may be fading out of sight, and then the data are indifferent to their scale. So
    one rival gives them that of their neighbours, and the others pay for going beyond it.
    """
    white = system.white
    norms = column_norms(white.K)
    if not system.problem.operator.noise.sd.ndim:  # a column of mere noise has no unit
        norms = norms * (norms > 2 * white.delta * np.sqrt(len(white.g)))
    if (jumps := detect_scale_jumps(norms, with_trend=True)) is not None:
        yield _Units(jumps, _price(1 / jumps.min()), are_jumps=True)
    live = norms > 1e-150 * norms.max()
    if live.sum() < 2 or system.columns.d > 1:
        return
    logs = _bridged(np.log(norms.clip(1e-300)), live)
    logs -= np.median(logs)
    if np.ptp(logs if jumps is None else logs - np.log(jumps)) <= np.log(_DOMINANT):
        return
    smooth = partial(gaussian_filter1d, sigma=len(logs) / 32, mode="nearest")
    trend, held = smooth(logs), smooth(_bridged(logs, _is_in_sight(white.K)))
    beyond = _price(np.exp(np.max(held - trend)))
    if beyond > 1:
        yield _Units(np.exp(held), _price(np.exp(-trend.min())))
    for units in np.exp([trend, logs]):
        yield _Units(units, _price(1 / units.min()) + beyond)


def _price(magnification: float) -> float:
    return float(np.log(min(magnification, _MOST_ODDS)))


def _is_in_sight(K: Array) -> NDArray[np.bool_]:
    """Whether each column is among the large entries of some row."""
    moduli = np.abs(K[:: -(-K.size // 2**24)])
    return np.asarray((moduli >= _IN_SIGHT * moduli.max(axis=1, keepdims=True).clip(1e-300)).any(0))


def _bridged(values: Array, known: NDArray[np.bool_]) -> Array:
    """With straight lines in place of those that are not known, and level ones at the ends."""
    return np.asarray(np.interp(np.arange(len(values)), np.flatnonzero(known), values[known]))


def _without_bulk(system: System, columns: NDArray[np.intp], positive: bool) -> System:
    """Less a few columns' part of g, if they clearly make up nearly all of it.

    No prior could span both them and the rest. With ``positive``, enough of each is left that the
    bound at 0 does not bind.
    """
    problem, offset = system.problem, np.zeros(system.columns.size)
    if not 0 < len(columns) <= len(offset) / 10:
        return system
    part, g = problem.matrix[:, columns], problem.on_rows(problem.g)
    inverse = np.linalg.pinv(part)
    weights = inverse @ g
    margin = 3 * np.linalg.norm(g - part @ weights) * np.linalg.norm(inverse, axis=1)
    is_clear = (weights if positive else np.abs(weights)) > 10 * margin
    offset[columns] = np.where(is_clear, weights - positive * margin, 0)
    if not offset.any():
        return system
    added = problem.on_record(problem.operator.added_variances(offset**2), 0.0)
    problem = take_off(problem, problem.on_record(problem.matrix @ offset, 0.0))
    noise = replace(problem.noise, added_variance=problem.noise.added_variance + added)
    return replace(system, problem=replace(problem, noise=noise), offset=offset)
