"""The uncorrected qubits that a protocol has to beat."""

from dataclasses import dataclass

import numpy as np

from trapctl.api import run
from trapctl.codes.code import Code, LogicalState
from trapctl.codes.states import restore
from trapctl.dsl.builder import Builder
from trapctl.dsl.sequence import sequence
from trapctl.emulator.result import Result
from trapctl.hardware.device import Device
from trapctl.physics.level import Level

_POINTS = 20


@dataclass(frozen=True)
class Baseline:
    name: str
    result: Result


@sequence
def left_alone(seq: Builder, code: Code, state: LogicalState, duration: float) -> None:
    seq.start_in(code, state)
    seq.wait(duration, samples=_POINTS)


def bare_pair(device: Device) -> Code:
    """The two ends of a ladder in the longest-lived manifold that has two levels."""
    spin = device.profile.molecule.nuclear_spin
    J = min(
        range(0 if spin else 1, device.profile.molecule.j_max + 1),
        key=lambda J: round(device.decay_rate(J), 9),
    )
    low, high = Level(J, -J - spin), Level(J, J + spin)
    return Code({low: 1}, {high: 1}, f"the bare pair {low}, {high}")


def uncorrected(
    code: Code,
    state: LogicalState,
    duration: float,
    device: Device,
    without: frozenset[str] = frozenset(),
) -> list[Baseline]:
    """The same codewords left alone, and a bare pair of levels, over the same time."""
    pair = bare_pair(device)
    return [
        Baseline(
            name,
            run(
                left_alone(qubit, state, duration),
                device,
                model="resonant",
                without=without,
                progress=False,
            ),
        )
        for name, qubit in ((f"{code} left alone", code), (pair.name, pair))
    ]


def baselines_for(result: Result) -> list[Baseline]:
    """The uncorrected qubits for a result that ends on a code; none for any other."""
    if not (result.target and result.target.codewords):
        return []
    code, ket = result.target.codewords.code(), restore(result.target.amplitudes)
    alpha, beta = code.words.conj() @ np.array([ket.get(level, 0) for level in code.levels])
    return uncorrected(code, (alpha, beta), result.time, result.device, result.without)


def gain(fidelity: float, uncorrected_fidelity: float) -> float | None:
    """By what factor the infidelity is lower than without correction; None if there is none."""
    return (1 - uncorrected_fidelity) / (1 - fidelity) if fidelity < 1 - 1e-12 else None


def verdict(fidelity: float, rivals: dict[str, float]) -> str:
    """One or two sentences on how a logical fidelity compares with the uncorrected ones."""
    factors = {name: gain(fidelity, value) for name, value in rivals.items()}

    def names(low: float, high: float) -> str:
        chosen = {name: x for name, x in factors.items() if x is not None and low <= x < high}
        return " and ".join(f"{name} (gain {x:.3g})" for name, x in chosen.items())

    wins, ties, losses = names(1.001, np.inf), names(0.999, 1.001), names(-np.inf, 0.999)
    parts = [
        f"It {verb} {who}."
        for verb, who in (("loses to", losses), ("equals", ties), ("beats", wins))
        if who
    ]
    return " ".join(parts) or "It has no error."
