"""The paper's round of sequential error correction, spelt out in checks and corrections."""

from trapctl.codes.recovery import Axis
from trapctl.dsl.program import Body, Check, Correct, Refresh, Round, When


def syndrome_label(axis: Axis, delta: int) -> str:
    return f"d{axis}={delta:+d}"


def paper_round(statement: Round) -> Body:
    """Check δJ both ways. After a jump, correct J, check δm both ways, and refresh."""
    code = statement.code

    def check(axis: Axis, delta: int, then: Body = ()) -> Body:
        result = syndrome_label(axis, delta)
        composite = statement.composite if axis == "J" else None
        return (
            Check(code, axis, delta, result, composite),
            When((Correct(code, axis, delta, composite), *then), result),
        )

    def refresh(dJ: int) -> Body:
        choice: Body = (Refresh(code, dJ, 0),)
        for dm in (+1, -1):
            choice = (When((Refresh(code, dJ, dm),), syndrome_label("m", dm), otherwise=choice),)
        return choice

    def check_J(dJ: int) -> Body:
        return check("J", dJ, check("m", -1) + check("m", +1) + refresh(dJ))

    return check_J(-1) + check_J(+1)
