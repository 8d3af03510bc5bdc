import trapctl as tc
from trapctl.units import Seconds

EXACT = tc.CS(7, 2, 5)


@tc.sequence(optimize=True)
def memory_optimized(
    seq: tc.Builder, code: tc.Code = EXACT, state: str = "+", duration: Seconds = 2.0
) -> None:
    """Store a qubit with the optimized correction round, at the interval that emulates best."""
    seq.hold(seq.start_in(code, state), duration)
