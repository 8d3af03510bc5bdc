"""Composite π pulses fitted to the couplings that a code really has."""

import math
from functools import lru_cache

import numpy as np

from trapctl.compiler.composites import Segments, response
from trapctl.physics.arrays import Reals

SEGMENT_COUNTS = (1, 3, 5, 7)
_STARTS = 6


def best_fit(scales: Reals, populations: Reals, risk: float) -> Segments:
    """The fitted pulse with the least total error.

    That is its own error on the states in `populations`, plus the chance of a second jump
    before the first is corrected. `risk` is the chance of a jump during one π pulse.
    """
    best, least = fit((1.0,), 1), math.inf
    for count in SEGMENT_COUNTS:
        if risk * count / 4 > least:  # longer pulses cannot win, however exact
            break
        pulses = fit(tuple(sorted(set(scales.round(9)))), count)
        error = 1 - np.mean(np.abs(populations @ response(pulses, scales)[1]) ** 2)
        total = error + risk * sum(angle for angle, _ in pulses) / math.pi / 2
        if total < least:
            best, least = pulses, total
    return best


@lru_cache(maxsize=256)
def fit(scales: tuple[float, ...], count: int) -> Segments:
    """`count` segments that move all the lines completely, and all with the same phase."""
    from scipy.optimize import least_squares

    lines = np.array(scales)

    def pulses(x: Reals) -> Segments:
        return tuple(zip(np.abs(x[:count]).tolist(), x[count:].tolist(), strict=True))

    def residuals(x: Reals) -> Reals:
        stay, move = response(pulses(x), lines)
        # The last term keeps the segments short where length buys nothing.
        return np.concatenate([stay.real, stay.imag, move.real, move.imag + 1, 1e-5 * x[:count]])

    rng = np.random.default_rng(0)
    half_turn = np.full(count, math.tau / (lines.min() + lines.max()))
    starts = [np.r_[half_turn, rng.uniform(0, math.tau, count)] for _ in range(_STARTS)]
    fits = [least_squares(residuals, start, method="trf", max_nfev=60) for start in starts]
    best = least_squares(residuals, min(fits, key=lambda found: found.cost).x, max_nfev=300)
    return tuple(segment for segment in pulses(best.x) if segment[0] > 1e-6)
