import math

import pytest

import trapctl as tc
from support import HALF_INTEGER, SIGNATURE, calcium, generic, program, shipped
from trapctl.schedule import operations as o
from trapctl.schedule.limits import check_playable

QUIET = {
    "environment__temperature": 0,
    "molecule__dipole": 0,
    "motion__heating_rate": 0,
    "motion__occupation": 0,
}


def verdicts(name, device, **parameters):
    return {x.name: x for x in tc.check(tc.compile(shipped(name, **parameters), device))}


@pytest.mark.parametrize("shaped", [False, True])
@pytest.mark.parametrize("budget", [1e-2, 1e-3])
def test_resolved_pulses_keep_to_the_crosstalk_budget(budget, shaped):
    def flip(seq):
        seq.start_in({(3, m): 1 for m in range(-3, 4)})
        seq.car((3, 1), (3, 2))

    device = generic(
        molecule__j_max=3,
        environment__temperature=0,
        level_shift__strength="2 kHz",
        protocol={"crosstalk": budget, "shape_pulses": shaped},
    )
    (tone,) = tc.compile(program(flip), device).tones()
    assert tone.duration_ns > 1.5 * math.pi / 500 * 1e9
    assert tone.envelope == ("hann" if shaped else "square")
    full, ideal = (
        tc.run(program(flip), device, model=model).state() for model in ("full", "ideal")
    )
    assert budget / 100 < 1 - (full * ideal).tr().real < budget


def test_a_tone_follows_the_light_shift_that_it_causes():
    def flip(seq):
        seq.start_in((1, -1))
        seq.bsb((1, -1), (1, 1), rabi=1000)

    device = generic(
        molecule__j_max=1,
        environment__temperature=0,
        modes__a__frequency="200 kHz",
        level_shift="unset",
    )
    schedule = tc.compile(program(flip), device)
    (tone,) = schedule.operations
    assert tone.light_shift_hz == pytest.approx(-(1e4**2) / (2 * 2e5), rel=0.02)
    bare = schedule.replace(operations=(tone.replace(frequency_hz=2e5, hop_hz=0),))
    corrected, uncorrected = (
        tc.emulate(x, model="full").population((1, 1))[-1] for x in (schedule, bare)
    )
    assert corrected > 0.997
    assert uncorrected < 0.95


def test_a_sideband_shifts_its_neighbour_twice_as_far_with_a_phonon_present():
    def light_shift(q):
        def flip(seq):
            seq.start_in((1, -1))
            (seq.bsb if q > 0 else seq.rsb)((1, -1), (1, 0), rabi=10)

        return tc.compile(program(flip), device).tones()[0].light_shift_hz

    device = generic(
        molecule__j_max=1,
        modes__a__frequency="1 GHz",
        level_shift__strength="1 kHz",
    )
    # The beam moves m = 0 by 600 Hz against m = ±1, so 0 → 1 lies 1.2 kHz from −1 → 0, and is as
    # strong. A blue sideband meets it from one phonon, at √2 Ω; a red one cannot drive it at all.
    assert abs(light_shift(+1)) == pytest.approx(2 * 10**2 / (4 * 1200), rel=1e-2)
    assert abs(light_shift(-1)) < 1e-4


def test_lines_that_cannot_be_told_apart_are_refused():
    device = generic(level_shift="unset", protocol__crosstalk=0.01)
    with pytest.raises(tc.TrapctlError, match="no pulse can single out"):
        tc.compile(shipped("memory"), device)


def test_check_gives_the_ratios_of_the_generic_rotor(rotor):
    found = verdicts("memory", rotor)
    assert found["check rate ≫ decay rate"].ratio == pytest.approx(
        1 / (0.05 + 6 * math.pi / 500), rel=0.01
    )
    assert {x.verdict for x in found.values()} == {"ok", "marginal"}


def test_check_says_that_autonomous_correction_needs_a_static_nonlinearity(rotor):
    assert (
        verdicts("autonomous", rotor)["static nonlinearity ≫ Zeeman correction"].verdict == "fails"
    )
    assert not tc.compile(shipped("autonomous", scheme="repump"), rotor).warnings


def test_check_finds_a_collision_with_another_mode():
    found = verdicts("memory", generic(modes__b__frequency="41.00005 MHz"))
    collision = found["distance to the nearest other line ≫ its Rabi frequency"]
    assert collision.verdict == "fails"
    assert "mode b" in collision.detail


def test_cah_at_room_temperature_fails_the_hierarchy_and_says_what_to_change(cah):
    found = verdicts("memory", cah, code=HALF_INTEGER)["check rate ≫ spread of the photons"]
    assert found.ratio == pytest.approx(1 / 0.06 / (2 * math.pi * 2400), rel=0.1)
    assert "Lower the magnetic field" in found.warning()


@pytest.mark.parametrize("profile", ["cah_plus", "caoh_plus"])
@pytest.mark.parametrize(
    ("name", "parameters"),
    [("memory", {"rounds": 1}), ("autonomous", {"duration": 0.004, "samples": 1})],
)
def test_real_molecules_run_with_a_half_integer_code(profile, name, parameters):
    device = tc.load_profile(profile, {"molecule.j_max": 9, "motion.occupation": 0})
    result = tc.run(shipped(name, code="A(15/2,-3/2,3/2)", **parameters), device)
    assert result.trace == pytest.approx(1, abs=1e-6)
    assert 0.5 < result.logical_fidelity < 1
    assert result.warnings


def test_the_compiler_rounds_to_the_sequencer_and_leaves_its_gaps(cah):
    schedule = tc.compile(shipped("ramsey", wait=1.23456789e-3, **SIGNATURE), cah)
    events = list(schedule.events([30]))
    assert all(event.start_ns % 8 == event.duration_ns % 8 == 0 for event in events)
    assert events[0].start_ns == 2664
    for tone in schedule.tones():
        output = schedule.profile.sequencer.outputs[tone.output]
        word = (tone.frequency_hz - output.offset) / output.multiplier * 2**32 / 1e9
        assert (word, tone.amplitude * 16383) == pytest.approx(
            (round(word), round(tone.amplitude * 16383)), abs=1e-5
        )
    detect, reset = events[-3:-1]
    assert reset.start_ns - detect.start_ns == 420_000 + 10_000


def test_the_rounding_of_a_frequency_does_not_pile_up_over_a_long_wait():
    device = calcium(molecule__j_max=1, sequencer__frequency_bits=28, **QUIET)
    result = tc.run(shipped("ramsey", wait=3.21, **SIGNATURE), device)
    assert 0.999 < result.clicks["excited"] < 1


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"duration_ns": 1001}, "1001 ns.*sequencer.clock"),
        ({"duration_ns": 96}, "96 ns.*shortest_pulse"),
        ({"frequency_hz": 7e8}, "550 MHz.*400 MHz"),
        ({"frequency_hz": 9837.0}, "9837.0 Hz.*frequency_bits"),
        ({"amplitude": 0.123456}, "0.123456.*amplitude_bits"),
        ({"envelope": "hann"}, "sequencer.envelopes"),
        ({"output": None}, "names no output"),
    ],
)
def test_an_unplayable_pulse_is_named_with_the_limit_and_the_value(cah, change, words):
    gap, tone, *rest = tc.compile(shipped("rabi", **SIGNATURE), cah).operations
    with pytest.raises(tc.TrapctlError, match=rf"operations\[1\] \(car on raman\).*{words}"):
        check_playable((gap, tone.replace(**change), *rest), cah.profile.sequencer)


@pytest.mark.parametrize(
    ("source", "words"), [("reprogramming", "reprogramming_time"), ("feed-forward", "latency")]
)
def test_a_missing_gap_is_refused(cah, source, words):
    operations = tc.compile(shipped("rabi", **SIGNATURE), cah).operations
    with pytest.raises(tc.TrapctlError, match=words):
        check_playable(
            tuple(x for x in operations if not (isinstance(x, o.Wait) and x.source == source)),
            cah.profile.sequencer,
        )


def test_tones_that_overlap_need_an_output_each():
    def two(seq):
        seq.start_in((1, 0.5))
        with seq.parallel():
            seq.tone("raman", frequency=1e4, amplitude=0.1, duration=1e-3)
            seq.tone("raman", frequency=2e4, amplitude=0.1, duration=1e-3)

    others = {f"urukul{k // 4}_ch{k % 4}": "unset" for k in range(1, 8)}
    with pytest.raises(tc.TrapctlError, match="while another tone has it"):
        tc.compile(program(two), calcium(sequencer__outputs=others))
