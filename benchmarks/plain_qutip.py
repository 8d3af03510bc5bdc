"""The same problems as a competent QuTiP user would write them.

Operators are sparse, solvers are built once and reused, and tolerances are QuTiP's own unless
`options` says otherwise. Nothing here uses the emulator.
"""

import cmath
import math
from functools import cache

import numpy as np
import qutip
from scipy import sparse

import trapctl as tc
from trapctl.schedule import operations as o

TIGHT = {"atol": 1e-12, "rtol": 1e-10}


def operator(device: tc.Device, elements: dict) -> qutip.Qobj:
    """From {(end, start): value}."""
    rows, columns = ([device.index(pair[k]) for pair in elements] for k in (0, 1))
    shape = (len(device.levels),) * 2
    return qutip.Qobj(sparse.csr_matrix((list(elements.values()), (rows, columns)), shape))


def ket(device: tc.Device, amplitudes: dict) -> qutip.Qobj:
    return sum(
        x * qutip.basis(len(device.levels), device.index(level)) for level, x in amplitudes.items()
    )


def logical_X(device: tc.Device, code: tc.Code) -> qutip.Qobj:
    return operator(device, {(tc.Level(x.J, -x.m), x): 1 for x in code.levels})


def radiation(device: tc.Device, by_line: bool = False) -> list[qutip.Qobj]:
    """The paper's Hermitian collapse operators, at a rate of 1/s."""
    groups = [
        {(b, a): device.dipole(a, b) for a in tc.Level(J, 0).ladder() if (b := a.shifted(1, q))}
        for J in range(device.profile.molecule.j_max)
        for q in (-1, 0, 1)
    ]
    if by_line:
        groups = [{pair: value} for group in groups for pair, value in group.items()]
    return [up + up.dag() for up in (operator(device, group) for group in groups)]


def autonomous_problem(device: tc.Device, modes: int) -> tuple:
    """H, collapse operators, |+̄⟩ and X̄ for CS(7,2,5), with two modes or four."""
    code, one = tc.CS(7, 2, 5), qutip.qeye(2, dtype="csr")

    def on(molecule: qutip.Qobj, mode: int | None = None) -> qutip.Qobj:
        lowering = qutip.destroy(2, dtype="csr")
        return qutip.tensor(molecule, *(lowering if k == mode else one for k in range(modes)))

    pairs = [[(b, a) for a in code.ladder() if (b := a.shifted(dJ, 0))] for dJ in (1, -1)]
    drives = [{(b, a): 1000 * device.dipole(a, b) for b, a in group} for group in pairs]
    drives += [{(a.shifted(0, dm), a): 10 for a in code.levels} for dm in (1, -1)]
    H = sum(on(operator(device, drive), k) for k, drive in enumerate(drives[:modes]))
    identity = qutip.qeye(len(device.levels), dtype="csr")
    collapse = [on(x) for x in radiation(device)]
    collapse += [
        math.sqrt(rate) * on(identity, k) for k, rate in enumerate((2000, 2000, 20, 20)[:modes])
    ]
    start = qutip.tensor(ket(device, code.ket("+")), *[qutip.basis(2, 0)] * modes)
    return H + H.dag(), collapse, start, on(logical_X(device, code))


class Memory:
    """The pulses of a compiled `memory`, segment by segment, on the molecule and one mode.

    As in the paper, a readout is a perfect measurement of the phonon, so there is no logic ion.
    The beam's phases are taken as undone.
    """

    def __init__(self, schedule: tc.Schedule, options: dict | None = None) -> None:
        self.device, self.round = schedule.device(), schedule.operations[0].body
        self.options = {"progress_bar": "", "nsteps": 10**6} | (options or {})
        code, one = tc.CS(7, 2, 5), qutip.qeye(2, dtype="csr")
        self.start = ket(self.device, code.ket("+")) & qutip.basis(2, 0)
        self.X = logical_X(self.device, code) & one
        self.collapse = {
            beam: [x & one for x in radiation(self.device, beam)] for beam in (False, True)
        }
        identity = qutip.qeye(len(self.device.levels), dtype="csr")
        self.take = {bool(n): (identity & qutip.projection(2, 0, n)).to("csr") for n in (0, 1)}
        self._solver, self._dissipator = cache(self._build), cache(self._build_dissipator)

    def _build_dissipator(self, beam: bool) -> qutip.Qobj:
        return qutip.liouvillian(None, self.collapse[beam])

    def _build(self, tone: o.Tone | None, beam: bool, since_ns: int, sampled: bool) -> object:
        H = 0 * self.X
        if tone:
            channel, device = self.device.profile.channels[tone.channel], self.device
            rank = 1 if channel.kind == "microwave" else 2
            lines = {(x.upper, x.lower): device.element(rank, x.lower, x.upper) for x in tone.lines}
            motion = qutip.qeye(2)
            if tone.sideband:
                motion = 0.1j * (qutip.create(2) if tone.sideband.phonons > 0 else qutip.destroy(2))
            phase = (
                tone.phase_rad - math.tau * (tone.hop_hz - tone.light_shift_hz) * since_ns * 1e-9
            )
            H = (
                math.pi
                * channel.strength
                * tone.amplitude
                * np.exp(-1j * phase)
                * (operator(device, lines) & motion)
            )
            H = (H + H.dag()).to("csr")
        if sampled:
            return qutip.MCSolver(
                H, self.collapse[beam], options=self.options | {"keep_runs_results": True}
            )
        return qutip.MESolver(qutip.liouvillian(H) + self._dissipator(beam), options=self.options)

    def segments(self, op: o.Operation):
        """(tone, beam, time under the beam, length) of what takes noticeable time."""
        since = 0
        for part in op.body if isinstance(op, o.Shifted) else (op,):
            tone = part if isinstance(part, o.Tone) and part.lines else None
            if tone or isinstance(part, o.Wait):
                yield (
                    tone and tone.replace(source=""),
                    isinstance(op, o.Shifted),
                    since * bool(tone),
                    part.duration_ns * 1e-9,
                )
                since += part.duration_ns

    def exact(self, rounds: int) -> float:
        rho = self.start.proj()
        for _ in range(rounds):
            rho = sum(x for _, x in self._branches(self.round, [({}, rho)]))
        return (1 + qutip.expect(self.X, rho)) / 2

    def _branches(self, operations: o.Operations, branches: list) -> list:
        for op in operations:
            if isinstance(op, o.Detect):
                branches = [
                    (results | {op.result: value}, take * rho * take.dag())
                    for results, rho in branches
                    for value, take in self.take.items()
                ]
            elif isinstance(op, o.Branch):
                sides = [
                    [x for x in branches if x[0][op.result] == value] for value in (True, False)
                ]
                ends = self._branches(op.then, self._merged(sides[0], op.then))
                branches = self._merged(
                    ends + self._branches(op.otherwise, self._merged(sides[1], op.otherwise)), ()
                )
            for *key, duration in self.segments(op):
                solver = self._solver(*key, False)
                branches = [(x, solver.run(rho, [0, duration]).final_state) for x, rho in branches]
        return branches

    @staticmethod
    def _merged(branches: list, ahead: o.Operations) -> list:
        if any(isinstance(op, o.Branch) for op in ahead):
            return branches
        return [({}, sum(rho for _, rho in branches))]

    def shot(self, rounds: int, rng: np.random.Generator) -> float:
        psi = self.start
        for _ in range(rounds):
            psi = self._trajectory(self.round, psi, {}, rng)
        return (1 + qutip.expect(self.X, psi)) / 2

    def _trajectory(
        self, operations: o.Operations, psi: qutip.Qobj, results: dict, rng: np.random.Generator
    ) -> qutip.Qobj:
        for op in operations:
            if isinstance(op, o.Detect):
                results[op.result] = bool(rng.random() < (self.take[True] * psi).norm() ** 2)
                psi = (self.take[results[op.result]] * psi).unit()
            elif isinstance(op, o.Branch):
                psi = self._trajectory(
                    op.then if results[op.result] else op.otherwise, psi, results, rng
                )
            for *key, duration in self.segments(op):
                run = self._solver(*key, True).run(
                    psi, [0, duration], 1, seeds=int(rng.integers(2**31))
                )
                psi = run.runs_final_states[0]
        return psi


def sideband_pulse(
    device: tc.Device, tone: o.Tone, start: tc.Level, end: tc.Level, options: dict
) -> float:
    """The population of `end` after a Raman tone, stepping H(t) on the manifold and the mode."""
    inside, mode = np.flatnonzero(device.manifolds == start.J), device.mode()
    n, eta = mode.fock_levels, mode.lamb_dicke[tone.channel]
    H0 = qutip.qdiags(device.structure().shifts[inside], 0) & qutip.qeye(n)
    H0 += mode.frequency * (qutip.qeye(len(inside)) & qutip.num(n))
    lines = qutip.Qobj(device.structure().tensor(2, tone.polarization)[inside][:, inside])
    kick = qutip.Qobj(qutip.displace(30, 1j * eta).full()[:n, :n] * math.exp(eta**2 / 2))
    drive = (
        math.pi * device.profile.channels[tone.channel].strength * tone.amplitude * (lines & kick)
    ).to("csr")
    omega = math.tau * tone.frequency_hz
    H = [
        math.tau * H0.to("csr"),
        [drive, lambda t: cmath.exp(-1j * omega * t)],
        [drive.dag(), lambda t: cmath.exp(1j * omega * t)],
    ]
    psi = qutip.basis([len(inside), n], [device.index(start) - inside[0], 0])
    final = qutip.sesolve(
        H, psi, [0, tone.duration_ns * 1e-9], options={"nsteps": 10**9} | options
    ).final_state
    return final.ptrace(0).diag()[device.index(end) - inside[0]].real
