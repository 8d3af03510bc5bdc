import trapctl as tc
from trapctl import Level

PROBED, AUXILIARY = Level(1, -1), Level(1, 0)


@tc.sequence
def detect_level(
    seq: tc.Builder,
    level: Level = PROBED,
    via: Level = AUXILIARY,
    start: Level | None = None,
) -> None:
    """Ask by quantum logic whether the molecule is in `level`, and leave it there.

    It starts in `start`, or else thermal. For CaH+, try level=1,-3/2 and via=1,-1/2,F=1/2.
    """
    if start:
        seq.start_in(start)
    else:
        seq.start_thermal()
    seq.bsb(level, via)
    with seq.when(seq.detect("found")):
        seq.car(via, level)
