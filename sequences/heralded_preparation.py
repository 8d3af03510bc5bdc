import trapctl as tc
from trapctl import Level
from trapctl.units import Seconds, ms

WANTED, AUXILIARY = Level(1, -1), Level(1, 0)


@tc.sequence
def heralded_preparation(
    seq: tc.Builder,
    level: Level = WANTED,
    via: Level = AUXILIARY,
    attempts: int = 20,
    wait: Seconds = 200 * ms,
) -> None:
    """From a thermal state, probe until radiation has brought the molecule to `level`.

    Shots that never succeed are dropped. For CaH+, try level=1,-3/2 and via=1,-1/2,F=1/2.
    """
    seq.start_thermal()
    with seq.repeat_until(attempts) as until:
        seq.wait(wait)
        seq.recool()
        seq.bsb(level, via)
        # A stray phonon clicks too, so a first click is confirmed by the way back.
        first = seq.detect("probe")
        seq.bsb(via, level)
        confirmed = seq.detect("confirm")
        until(confirmed)
    seq.postselect(first)
    seq.postselect(confirmed)
    seq.expect(level)
