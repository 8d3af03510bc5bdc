import math

import trapctl as tc
from trapctl import Level
from trapctl.units import Hertz, Radians, Seconds, ms

LOWER, UPPER = Level(1, -1), Level(1, 0)


@tc.sequence
def ramsey(
    seq: tc.Builder,
    a: Level = LOWER,
    b: Level = UPPER,
    wait: Seconds = 10 * ms,
    detuning: Hertz = 0.0,
    phase: Radians = 0.0,
) -> None:
    """One point of a Ramsey fringe. Scan `wait`, `detuning` or `phase`, and read "excited".

    For CaH+, try a=1,-3/2 and b=1,-1/2,F=1/2.
    """
    seq.start_in(a)
    seq.car(a, b, math.pi / 2, detuning=detuning)
    seq.wait(wait)
    seq.car(a, b, math.pi / 2, phase, detuning=detuning)
    seq.recool()
    seq.bsb(b, a)  # only population in b can leave a phonon
    seq.detect("excited")
