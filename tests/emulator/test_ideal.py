import pytest

import trapctl as tc
from support import generic, program

SMALL = generic(molecule__j_max=4)
CODE = tc.A(3, -2, 1)


def test_parallel_lanes_share_their_time():
    def lanes(seq):
        seq.start_in((0, 0))
        with seq.parallel():
            for wait in (0.5, 0.2):
                with seq.sequential():
                    seq.wait(wait)
                    seq.wait(0.1)

    assert tc.run(program(lanes), SMALL, model="ideal").time == pytest.approx(0.6)


def test_an_unresolved_pulse_moves_the_whole_ladder():
    def lift(seq):
        seq.start_in((3, 1))
        seq.car((3, 0), (4, 0), resolved=False)

    assert tc.run(program(lift), SMALL, model="ideal").population((4, 1))[-1] == pytest.approx(1)


def test_simultaneous_pulses_on_one_level_are_refused():
    def both(seq):
        seq.start_in((1, 0))
        with seq.parallel():
            seq.car((1, 0), (1, 1))
            seq.car((1, 0), (1, -1))

    with pytest.raises(tc.TrapctlError, match="share a level"):
        tc.run(program(both), SMALL, model="ideal")


@pytest.mark.parametrize("shots", [None, 4000])
def test_an_injected_jump_favours_the_levels_that_jump_most_and_spares_other_manifolds(shots):
    def jump(seq):
        seq.start_mixed({(3, -3): 1, (3, 3): 1, (1, 0): 2})
        seq.inject(tc.Qubit(CODE), 1, 1)

    result = tc.run(program(jump), SMALL, model="ideal", shots=shots, seed=1)
    # The rate of δJ = δm = +1 goes as (J + m + 1)(J + m + 2): 2 against 56.
    ends = [result.population(level)[-1] for level in ((4, -2), (4, 4), (1, 0))]
    assert ends == pytest.approx([1 / 58, 28 / 58, 0.5], abs=0.025 if shots else 1e-12)
    assert result.clicks == {}


def test_a_branch_may_encode_and_a_loop_may_branch():
    def heralded(seq):
        seq.start_in((0, 0))
        with seq.repeat_until(2) as until:
            with seq.when(seq.detect()):
                seq.wait(1)
            quiet = ~seq.detect()
            until(quiet)
        with seq.when(quiet):
            seq.rotate_logical(seq.encode(CODE, "0", (0, 0)), 2.0)

    assert tc.run(program(heralded), SMALL, model="ideal").logical_fidelity == pytest.approx(1)


def test_the_molecule_has_caught_up_with_a_wait_before_a_jump_is_injected():
    def late(seq):
        qubit = seq.start_in(CODE, "0")
        seq.wait(0.5)
        seq.inject(qubit, 1, 0)

    result = tc.run(program(late), SMALL)
    assert result.populations[-1, SMALL.manifolds == 3].sum() == pytest.approx(0, abs=1e-12)
    assert result.trace == pytest.approx(1)
