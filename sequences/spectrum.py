import trapctl as tc
from trapctl import Level
from trapctl.units import Hertz

LOWER, UPPER = Level(1, -1), Level(1, 0)


@tc.sequence
def spectrum(
    seq: tc.Builder,
    a: Level = LOWER,
    b: Level = UPPER,
    detuning: Hertz = 0.0,
    rabi: Hertz | None = None,
) -> None:
    """One point of a sideband spectrum. Scan `detuning`, and read the clicks of "excited".

    For CaH+, try a=1,-3/2 and b=1,-1/2,F=1/2.
    """
    seq.start_in(a)
    seq.bsb(a, b, detuning=detuning, rabi=rabi)
    seq.detect("excited")
