"""Couplings far from resonance, replaced by what they do in second order.

A pair of them with amplitudes g, g′ and detunings δ, δ′, taken one after the other, acts as one of
amplitude g g′ (1/δ − 1/δ′)/2 and detuning δ + δ′. A coupling with its own conjugate gives a light
shift. Two different tones give a two-photon line.
"""

import math

import numpy as np

from trapctl.emulator.model.dynamics import Couplings
from trapctl.emulator.numerics.kernels import (
    Complexes,
    Flags,
    Integers,
    Reals,
    kernel,
    square,
    unsigned,
)
from trapctl.emulator.numerics.keys import expand

ANOTHER_BAND = 1e9  # Hz; a line this far off is far, whatever the threshold
_WELL_CLEAR = 20  # a far line is at least this many of the strongest resonant couplings away


def far_lines(c: Couplings, threshold: float, jumps: float) -> tuple[Flags, Reals]:
    """Which couplings move less population than `threshold`, and the most that each moves.

    `jumps` is the most that the stretch holds. Each starts the motion anew.
    """
    return _far_lines(c.amplitude, c.detuning, threshold, jumps)


@kernel
def _far_lines(
    amplitude: Complexes, detuning: Reals, threshold: float, jumps: float
) -> tuple[Flags, Reals]:
    far, moved, resonant = np.empty(len(detuning), np.bool_), np.empty(len(detuning)), 0.0
    for k in range(len(detuning)):
        power, distance = square(amplitude[k]), (math.tau * detuning[k]) ** 2 + 1e-60
        moved[k] = 4 * power / distance * (1 + jumps)
        if distance < 16 * power:
            resonant = max(resonant, power)
    clear = _WELL_CLEAR * math.sqrt(resonant) / math.tau
    for k in range(len(detuning)):
        far[k] = (moved[k] < threshold) & (abs(detuning[k]) >= clear) | (
            abs(detuning[k]) > ANOTHER_BAND
        )
    return far, moved


def is_off_resonance(c: Couplings) -> Flags:
    return np.asarray(math.tau * np.abs(c.detuning) > _WELL_CLEAR * np.abs(c.amplitude))


def light_shifts(c: Couplings, weights: Reals, size: int) -> Reals:
    """±Ω²/4δ in Hz for each state, with a weight for each coupling."""
    return _light_shifts(c.row, c.column, c.amplitude, c.detuning, weights, size)


@kernel
def _light_shifts(
    row: Integers,
    column: Integers,
    amplitude: Complexes,
    detuning: Reals,
    weights: Reals,
    size: int,
) -> Reals:
    shifts = np.zeros(size)
    for k in range(len(row)):
        if weights[k]:
            push = square(amplitude[k]) * weights[k] / (math.tau**2 * detuning[k])
            shifts[unsigned(column[k])] += push
            shifts[unsigned(row[k])] -= push
    return shifts


def strong_enough(far: Couplings, duration: float, least: float) -> Couplings:
    """Those that could, with the strongest, turn a state by the angle `least`."""
    angles = np.abs(far.amplitude) ** 2 * duration / (math.tau * np.abs(far.detuning))
    return far.select(angles * angles.max(initial=0) > (least / 4) ** 2)


def two_photon_lines(far: Couplings, size: int, duration: float, least: float) -> Couplings:
    """Those between different tones that can turn a state by the angle `least`."""
    starts, both = far.with_conjugates(size)
    first, second = expand(starts, both.row)
    tone, detuning = np.abs(both.winding[:, 1:]).argmax(axis=1), both.detuning
    slow = np.abs(detuning[first] + detuning[second]) < np.abs(detuning[first]) / 2
    # Each pair's conjugate is another pair. Keep the one that takes a photon from the earlier tone.
    earlier = np.where(tone[first] < tone[second], first, second)
    kept = slow & (tone[first] != tone[second]) & (both.winding[earlier, 1 + tone[earlier]] > 0)
    a, b = both.select(first[kept]), both.select(second[kept])
    amplitude = a.amplitude * b.amplitude * (1 / a.detuning - 1 / b.detuning) / (2 * math.tau)
    paths = Couplings(b.row, a.column, amplitude, a.detuning + b.detuning, a.winding + b.winding)

    tones = paths.winding[:, 1:] @ 3.0 ** np.arange(paths.winding.shape[1] - 1)
    names = (np.round(paths.detuning, 4), tones, paths.column, paths.row)
    order = np.lexsort(names)
    new = np.flatnonzero(np.any([np.diff(x[order], prepend=math.inf) != 0 for x in names], axis=0))
    lines = paths.select(order[new])
    lines.amplitude[:] = np.add.reduceat(amplitude[order], new) if len(new) else 0
    acting = duration / np.maximum(math.pi * np.abs(lines.detuning) * duration, 1)
    return lines.select(np.abs(lines.amplitude) * acting > least)
