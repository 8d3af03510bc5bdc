import math
from fractions import Fraction

import pytest

import trapctl as tc
from export.artiq_stand_in import run
from support import HALF_INTEGER, SIGNATURE, calcium, one_error, program, shipped
from trapctl.schedule import operations as o


def lines_of(event):
    """The devices that an event switches."""
    op = event.operation
    match op:
        case o.Tone():
            return [op.output]
        case o.Shifted():
            return ["level_shift" if op.amplitude > 0 else "level_shift_reversed"]
        case o.Cool():
            return [f"cooling_{op.mode}"]
    return {"detect": ["counter", "detection"], "reset": ["reset"], "recool": ["recooling"]}[op.op]


def test_the_kernel_plays_the_schedule_on_every_branch(schedule, histories):
    source, outputs = tc.to_artiq(schedule), schedule.profile.sequencer.outputs
    for counts, events in histories.items():
        timeline, t0, _ = run(source, counts)
        played = {
            (start - t0, length, name): words for start, length, name, words in timeline.pulses
        }
        wanted = {(x.start_ns, x.duration_ns, name): x for x in events for name in lines_of(x)}
        assert played.keys() == wanted.keys()
        assert timeline.datasets["counts"] == list(counts)
        for key, event in wanted.items():
            if isinstance(tone := event.operation, o.Tone):
                (ftw, pow_, asf, reference), output = played[key], outputs[tone.output]
                assert output.offset + output.multiplier * ftw * 1e9 / 2**32 == pytest.approx(
                    tone.frequency_hz, abs=1e-3
                )
                assert asf / 0x3FFF == pytest.approx(tone.amplitude)
                radio = Fraction(pow_, 2**16) + Fraction(
                    ftw * (t0 + event.start_ns - reference), 2**32
                )
                seen = (
                    output.multiplier * radio
                    + Fraction(output.offset) * (t0 + event.start_ns) / 10**9
                )
                miss = math.remainder(math.tau * (seen % 1) - event.phase_rad, math.tau)
                assert abs(miss) < math.tau * abs(output.multiplier) / 2**16


@pytest.mark.parametrize("schedule", ["everything"], indirect=True)
def test_users_text_stays_text_and_post_selection_is_recorded(schedule, nasty):
    for counts, kept in (((5, 5, 5, 6, 6), False), ((6, 6, 6), True)):
        timeline, _, names = run(tc.to_artiq(schedule), counts)
        assert (names["SEQUENCE"], timeline.datasets["labels"][0]) == (nasty, nasty)
        assert timeline.datasets["kept"] == [kept]


def test_an_amplitude_calibration_reaches_the_word():
    def half(seq):
        seq.start_in((0, 0.5))
        seq.tone("raman", frequency=0, amplitude=0.25, duration=1e-3)

    device = calcium(sequencer__outputs__urukul0_ch0={"full_scale": 0.8, "exponent": 2})
    timeline, *_ = run(tc.to_artiq(tc.compile(program(half), device)), [])
    assert timeline.pulses[0][3][2] == round(0.8 * 0.5 * 0x3FFF)


@pytest.mark.parametrize(
    ("what", "changes", "words"),
    [
        (shipped("rabi", **SIGNATURE), {"sequencer": "unset"}, r"Give it a \[sequencer\]"),
        (
            shipped("rabi", **SIGNATURE),
            {"sequencer": {"clock": "1 ns", "phase_bits": 14}},
            "phase_bits = 16, a clock",
        ),
        (
            shipped("ramsey", **SIGNATURE),
            {"sequencer__envelopes": True, "protocol": {"shape_pulses": True, "crosstalk": 1e-6}},
            "hann envelope",
        ),
        (shipped("autonomous", code=HALF_INTEGER), {"sequencer__lanes": 8}, "12 switches.*8 lanes"),
        (one_error(tc.Code.parse(HALF_INTEGER)), {}, "injected jump"),
        (shipped("memory", code=HALF_INTEGER, rounds=100_000), {}, "600,000 readouts"),
    ],
)
def test_what_artiq_cannot_play_is_refused(what, changes, words):
    with pytest.raises(tc.TrapctlError, match=words):
        tc.to_artiq(tc.compile(what, calcium(**changes)))
