"""A laboratory-frame model of Raman pulses within one manifold, written without the emulator.

It takes the angular algebra and the displacement operator from QuTiP, and the tones from the
schedule's events. Radiation comes from one collapse operator for each polarisation and manifold.
"""

import math
from itertools import pairwise

import numpy as np
import qutip
from scipy.constants import value

from trapctl.schedule.operations import Shifted, Tone

OPTIONS = {"atol": 1e-12, "rtol": 1e-10, "nsteps": 10**8, "normalize_output": False}
ENVELOPES = {
    "square": lambda x: 1.0,
    "hann": lambda x: math.sin(math.pi * x) ** 2,
    "blackman": lambda x: 0.42 - 0.5 * math.cos(2 * math.pi * x) + 0.08 * math.cos(4 * math.pi * x),
}


def tensor(j_max, k, q, J_to, J):
    """The block J → J_to of C^k_q."""
    matrix = np.zeros(((j_max + 1) ** 2,) * 2)
    if abs(J_to - J) <= k <= J_to + J:
        reduced = math.sqrt((2 * J + 1) / (2 * J_to + 1)) * qutip.clebsch(J, k, J_to, 0, 0, 0)
        for m in range(-J, J + 1):
            if abs(m + q) <= J_to:
                element = reduced * qutip.clebsch(J, k, J_to, m, q, m + q)
                matrix[J_to * (J_to + 1) + m + q, J * (J + 1) + m] = element
    return qutip.Qobj(matrix).to("csr")


def final_state(schedule, profile, amplitudes):
    """ρ of molecule ⊗ readout mode in the interaction picture, from {(J, m): amplitude}."""
    j_max, mode = profile.molecule.j_max, profile.modes[profile.motion.readout_mode]
    channel, fock, manifolds = (
        profile.channels["raman"],
        profile.motion.fock_levels,
        range(j_max + 1),
    )
    one, a = qutip.qeye(fock, dtype="csr"), qutip.destroy(fock, dtype="csr")
    nothing = qutip.qeye((j_max + 1) ** 2, dtype="csr")

    def within(q):
        return sum(tensor(j_max, 2, q, J, J) for J in manifolds)

    magneton = value("nuclear magneton in MHz/T") * 1e6 * profile.environment.magnetic_field
    g = [profile.molecule.g_j[min(J, len(profile.molecule.g_j) - 1)] for J in manifolds]
    zeeman = qutip.qdiags([-g[J] * magneton * m for J in manifolds for m in range(-J, J + 1)])
    H0 = math.tau * ((zeeman.to("csr") & one) + mode.frequency * (nothing & a.dag() * a))
    eta = mode.lamb_dicke["raman"]
    kick = qutip.Qobj(qutip.displace(60, 1j * eta).full()[:fock, :fock] * math.exp(eta**2 / 2))

    rate = profile.molecule.flat_blackbody_rate * profile.environment.temperature / 300
    ups = [tensor(j_max, 1, q, J + 1, J) for J in range(j_max) for q in (-1, 0, 1)]
    collapse = [math.sqrt(rate) * (x & one) for up in ups for x in (up, up.dag()) if rate]
    heating = profile.motion.heating_rate
    collapse += [math.sqrt(heating) * (nothing & x) for x in (a, a.dag()) if heating]

    ket = sum(
        x * qutip.basis((j_max + 1) ** 2, J * (J + 1) + m) for (J, m), x in amplitudes.items()
    )
    rho = ket.unit().proj() & qutip.thermal_dm(fock, profile.motion.occupation)
    events = list(schedule.events())
    end = max(event.start_ns + event.duration_ns for event in events)
    edges = sorted({0, *(t for x in events for t in (x.start_ns, x.start_ns + x.duration_ns))})
    for begin, stop in pairwise(edges):
        H = [H0]
        for event in (x for x in events if x.start_ns <= begin < x.start_ns + x.duration_ns):
            op = event.operation
            if isinstance(op, Shifted):
                H[0] = H[0] + math.tau * op.amplitude * profile.level_shift.strength * (
                    within(0) & one
                )
            elif isinstance(op, Tone):
                q = op.polarization
                mixed = within(q) + channel.impurity * sum(
                    within(x) for x in (q - 1, q + 1) if abs(x) < 3
                )
                drive = (math.pi * channel.strength * op.amplitude * (mixed & kick)).to("csr")
                H += [[drive, wave(event, -1)], [drive.dag(), wave(event, +1)]]
        rho = qutip.mesolve(
            H, rho, [begin * 1e-9, stop * 1e-9], collapse, options=OPTIONS
        ).final_state
    back = np.exp(1j * H0.diag() * end * 1e-9)
    return back[:, None] * rho.full() * back.conj()


def wave(event, sign):
    def coefficient(t):
        since = t - event.start_ns * 1e-9
        phase = event.phase_rad + math.tau * event.operation.frequency_hz * since
        return ENVELOPES[event.operation.envelope](since / (event.duration_ns * 1e-9)) * np.exp(
            sign * 1j * phase
        )

    return coefficient
