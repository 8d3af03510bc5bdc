import math

import trapctl as tc
from trapctl import Level
from trapctl.units import Hertz, Seconds, ms

LOWER, UPPER = Level(1, -1), Level(1, 0)


@tc.sequence
def rabi(
    seq: tc.Builder,
    a: Level = LOWER,
    b: Level = UPPER,
    duration: Seconds = 5 * ms,
    rabi: Hertz = 100.0,
    detuning: Hertz = 0.0,
) -> None:
    """One point of carrier Rabi flopping. Scan `duration`, and read the clicks of "excited".

    For CaH+, try a=1,-3/2 and b=1,-1/2,F=1/2.
    """
    seq.start_in(a)
    seq.car(a, b, 2 * math.pi * rabi * duration, rabi=rabi, detuning=detuning)
    seq.recool()
    seq.bsb(b, a)  # only population in b can leave a phonon
    seq.detect("excited")
