import trapctl as tc
from trapctl.units import Seconds

EXACT = tc.CS(7, 2, 5)


@tc.sequence
def autonomous(
    seq: tc.Builder,
    code: tc.Code = EXACT,
    state: str = "+",
    scheme: str = "full",
    duration: Seconds = 2.0,
    turn: Seconds | None = None,
    samples: int = 50,
) -> None:
    """Store a qubit under continuous sidebands and cooling, with no measurement.

    `scheme` is "none", "repump" (δJ), "zeeman" (δm) or "full" (both). With `turn`, the
    directions take turns of that length on one mode.
    """
    qubit = seq.start_in(code, state)
    seq.stabilize(qubit, duration, scheme, turn=turn, samples=samples)
