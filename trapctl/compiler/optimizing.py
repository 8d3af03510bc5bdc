"""A round of error correction that spends less time in resolved pulses than the paper's."""

from dataclasses import dataclass

import numpy as np

from trapctl.codes.code import Code
from trapctl.codes.recovery import Axis, jump_amplitudes
from trapctl.compiler.fusion import Finish, Flag
from trapctl.compiler.manifolds import check_route
from trapctl.compiler.operators import Operators
from trapctl.dsl import program as p
from trapctl.dsl.protocol import syndrome_label
from trapctl.hardware.synthesis import outputs_for
from trapctl.schedule import operations as o
from trapctl.schedule.timing import total_length

_SIGNS = (-1, +1)


@dataclass(frozen=True)
class QuickRefresh(p.Refresh):
    """A refresh whose chains run side by side."""


def optimized_round(statement: p.Round, operators: Operators) -> p.Body:
    code, composite = statement.code, statement.composite or "fitted"

    def either_way(axis: Axis, after: dict[int, p.Body]) -> p.Body:
        """Check both signs; `after[0]` runs if neither clicks. A click ends the checking."""
        at_once = _fits_at_once(code, axis, operators)

        def flag(deltas: tuple[int, ...]) -> Flag:
            results = tuple(syndrome_label(axis, delta) for delta in deltas)
            return Flag(code, axis, deltas, results, composite, together=True)

        rest = after[0]
        for delta in reversed(_SIGNS):
            clicked = (Finish(code, axis, delta, composite), *after[delta])
            choice = p.When(clicked, syndrome_label(axis, delta), otherwise=rest)
            rest = (choice,) if at_once else (flag((delta,)), choice)
        return (flag(_SIGNS), *rest) if at_once else rest

    def mend_m(dJ: int) -> p.Body:
        return either_way(
            "m", {dm: _refresh_if_it_pays(code, dJ, dm, operators) for dm in (-1, 0, 1)}
        )

    return either_way("J", {-1: mend_m(-1), 0: (), +1: mend_m(+1)})


def _fits_at_once(code: Code, axis: Axis, operators: Operators) -> bool:
    """Whether the device has the modes, tones and power to check both signs together."""
    device = operators.device
    modes = operators.modes_for(code, axis, -1)[:2]
    if len(modes) < 2:
        return False
    checks = list(zip(_SIGNS, modes, strict=True))
    if axis == "m":
        tones = [x.tone for dm, mode in checks for x in operators.zeeman_drives(code, dm, +1, mode)]
    elif any(check_route(device, code, dJ) for dJ in _SIGNS):
        return False  # each Raman sideband would land in the manifold that the other one empties
    else:
        tones = [
            operators.flagging_lift(code, dJ, mode).pi_pulse("scrofulous")[0] for dJ, mode in checks
        ]
    return _can_sound_together(tones, operators)


def _can_sound_together(tones: list[o.Tone], operators: Operators) -> bool:
    profile = operators.device.profile
    for name, channel in profile.channels.items():
        own = [tone for tone in tones if tone.channel == name]
        outputs = {
            x.name for tone in own for x in outputs_for(profile.sequencer, name, tone.frequency_hz)
        }
        if len(own) > min(channel.tones, len(outputs) or len(own)):
            return False
        if sum(tone.amplitude for tone in own) > 1:
            return False
    return True


def _refresh_if_it_pays(code: Code, dJ: int, dm: int, operators: Operators) -> p.Body:
    """Weigh the distortion that a refresh removes against the chance of a jump during it."""
    device, refresh = operators.device, QuickRefresh(code, dJ, dm)
    weights = np.abs(code.words) ** 2
    jump = np.abs(jump_amplitudes(code, dJ, dm, device.dipole))
    distortion = 1 - np.mean((weights @ jump) ** 2 / np.maximum(weights @ jump**2, 1e-30))
    risk = device.decay_rate(code.J) * total_length(operators.refresh(refresh, True)) * 1e-9
    return (refresh,) if distortion > risk else ()
