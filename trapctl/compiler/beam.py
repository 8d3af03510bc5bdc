"""The level-shifting beam: switching it seldom, following its phases, and undoing them."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from trapctl.compiler.direct import RAW
from trapctl.hardware.device import Device
from trapctl.hardware.synthesis import to_ns
from trapctl.physics.arrays import Reals
from trapctl.physics.level import Level
from trapctl.schedule import operations as o
from trapctl.schedule.timing import length

UNDO = "undo the beam's phases"
_GOOD_ENOUGH = 1e-5  # as an infidelity
_WORTH_A_WARNING = 1e-3
_PERIODS_SEARCHED = 256


def join_blocks(operations: o.Operations) -> o.Operations:
    """Leave the beam on between neighbouring blocks."""
    joined: list[o.Operation] = []
    for operation in operations:
        if (
            joined
            and isinstance(before := joined[-1], o.Shifted)
            and isinstance(operation, o.Shifted)
        ):
            joined[-1] = before.replace(body=before.body + operation.body)
        else:
            joined.append(operation)
    return tuple(joined)


class PhaseTracker:
    """Carries a ledger of each level's phase from the beam, in turns, through a schedule.

    Tones take the ledger into account. After each block more beam time brings the `protected`
    levels, or with a reversible beam all of them, back into phase.
    """

    def __init__(self, device: Device, protected: Sequence[Level]) -> None:
        self._device, self._protected = device, protected
        self._blank = np.zeros(len(device.levels))
        self._worst = 0.0

    @property
    def warnings(self) -> list[str]:
        if self._worst < _WORTH_A_WARNING:
            return []
        return [
            "the level-shifting beam leaves phases that more beam time cannot undo, at a cost of "
            f"up to {self._worst:.0e} in fidelity. Weaken level_shift.strength, lower the field, "
            "or give level_shift.reverse."
        ]

    def track(self, operations: o.Operations) -> o.Operations:
        return self._track(operations, self._blank)[0]

    def _track(self, operations: o.Operations, ledger: Reals) -> tuple[o.Operations, Reals]:
        tracked: list[o.Operation] = []
        for operation in operations:
            undo: list[o.Operation] = []
            match operation:
                case o.Shifted():
                    rates = self._rates(operation.amplitude)
                    operation = operation.replace(body=self._follow(operation.body, ledger, rates))
                    ledger = ledger + rates * length(operation) * 1e-9
                    undo, ledger = self._undo(operation, ledger)
                case o.Branch():
                    then, first = self._track(operation.then, ledger)
                    otherwise, second = self._track(operation.otherwise, ledger)
                    operation = operation.replace(then=then, otherwise=otherwise)
                    ledger = first if np.array_equal(first, second) else self._blank
                case o.Repeat() | o.RepeatUntil():
                    body, ledger = self._track(operation.body, self._blank)
                    operation = operation.replace(body=body)
                case o.Mark():  # a new check: whatever it finds has just left the protected levels
                    ledger = self._blank
            tracked += [operation, *undo]
        return tuple(tracked), ledger

    def _rates(self, beam: float) -> Reals:
        return self._device.structure(beam).shifts - self._device.structure().shifts

    def _follow(
        self, body: Sequence[o.Timed], ledger: Reals, rates: Reals, now: int = 0
    ) -> tuple[o.Timed, ...]:
        followed = []
        for operation in body:
            if isinstance(operation, o.Parallel):
                lanes = tuple(self._follow(lane, ledger, rates, now) for lane in operation.lanes)
                operation = operation.replace(lanes=lanes)
            elif isinstance(operation, o.Tone) and operation.lines and operation.source != RAW:
                line = operation.lines[0]
                ends = [self._device.index(line.lower), self._device.index(line.upper)]
                lower, upper = ledger[ends] + rates[ends] * now * 1e-9
                phase = (operation.phase_rad + math.tau * ((upper - lower) % 1)) % math.tau
                operation = operation.replace(phase_rad=float(phase))
            followed.append(operation)
            now += length(operation)
        return tuple(followed)

    def _undo(self, block: o.Shifted, ledger: Reals) -> tuple[list[o.Operation], Reals]:
        device, sequencer = self._device, self._device.profile.sequencer
        reverse = device.profile.level_shift and device.profile.level_shift.reverse
        aimed = [op.lines for _, op in o.walk(block.body) if isinstance(op, o.Tone)]
        touched = {level for lines in aimed for line in lines for level in (line.lower, line.upper)}
        levels = [device.index(level) for level in self._protected or sorted(touched)]
        on_ns = length(block)

        candidates: list[tuple[float, int]] = []
        if reverse and sequencer:  # which can only switch the beam, so the time is what is fitted
            candidates.append((-reverse, to_ns(on_ns * 1e-9 / reverse, sequencer)))
        elif reverse and on_ns:
            back_ns = math.ceil(on_ns / reverse)
            candidates.append((max(-on_ns / back_ns, -reverse), back_ns))

        def outcome(candidate: tuple[float, int]) -> Reals:
            return ledger + self._rates(candidate[0]) * candidate[1] * 1e-9

        def error(candidate: tuple[float, int]) -> float:
            return float(_dephasing(outcome(candidate)[levels, None])[0]) if levels else 0.0

        if not candidates or error(candidates[0]) > _GOOD_ENOUGH:
            for beam, around in [(1.0, 0.0)] + (
                [(-reverse, on_ns * 1e-9 / reverse)] if reverse else []
            ):
                times = _revivals(ledger[levels], self._rates(beam)[levels], around)
                candidates += [(beam, to_ns(time, sequencer)) for time in times]
        best = min(candidates, key=_cost(error, device, block))
        self._worst = max(self._worst, error(best))
        after = outcome(best)
        undo = o.Shifted(amplitude=best[0], body=(o.Wait(duration_ns=best[1], source=UNDO),))
        return [undo] if best[1] else [], after - np.round(after)


def _cost(
    error: Callable[[tuple[float, int]], float], device: Device, block: o.Shifted
) -> Callable[[tuple[float, int]], float]:
    """The phase error that is left, plus the chance of a jump while the beam is on."""
    tones = [op for _, op in o.walk(block.body) if isinstance(op, o.Tone) and op.lines]
    rate = device.decay_rate(tones[0].lines[0].lower.J) if tones else 0.0
    return lambda candidate: error(candidate) + (rate + 1e-3) * candidate[1] * 1e-9


def _dephasing(turns: Reals) -> Reals:
    """The infidelity of an even superposition, for each column of phases."""
    return np.asarray(1 - np.abs(np.exp(1j * math.tau * turns).mean(axis=0)) ** 2)


def _revivals(turns: Reals, rates: Reals, around: float) -> list[float]:
    """The times near `around` at which turns + rates × time come closest to being equal."""
    if len(rates) < 2 or np.ptp(rates) < 1e-6:
        return [0.0]
    rates = rates - rates.mean()
    period = 1 / np.ptp(rates)
    first = max(around - _PERIODS_SEARCHED * period / 2, 0)
    times = first + np.arange(8 * _PERIODS_SEARCHED) * period / 8
    for _ in range(2):  # least squares on the wrapped phases slides each time into its minimum
        phasors = np.exp(1j * math.tau * (turns[:, None] + rates[:, None] * times))
        offsets = np.angle(phasors * phasors.mean(axis=0).conj()) / math.tau
        times = np.maximum(times - rates @ offsets / (rates @ rates), 0)
    errors = _dephasing(turns[:, None] + rates[:, None] * times)
    records = errors < np.minimum.accumulate(np.r_[np.inf, errors[:-1]]) - 1e-12
    return [float(time) for time in times[records]]
