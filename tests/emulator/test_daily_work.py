import math

import pytest

import trapctl as tc
from support import SIGNATURE, calcium, generic, shipped

COLD = generic(molecule__j_max=2, environment__temperature=0)
CAH = calcium(molecule__j_max=3, environment__temperature="20 K")
LINE = {"level": SIGNATURE["a"], "via": SIGNATURE["b"]}


def rabi_formula(rabi, detuning, time):
    return (
        rabi / math.hypot(rabi, detuning) * math.sin(math.pi * math.hypot(rabi, detuning) * time)
    ) ** 2


@pytest.mark.parametrize("detuning", [0, 40, -130])
def test_spectrum_and_rabi_flopping_follow_rabis_formula(detuning):
    line = tc.run(shipped("spectrum", detuning=detuning, rabi=100), COLD)
    assert line.clicks["excited"] == pytest.approx(rabi_formula(100, detuning, 0.005), abs=1e-6)
    flop = tc.run(shipped("rabi", detuning=detuning, duration="7 ms"), COLD)
    assert flop.clicks["excited"] == pytest.approx(rabi_formula(100, detuning, 0.007), abs=1e-6)


@pytest.mark.parametrize("model", ["ideal", "resonant", "full"])
def test_a_ramsey_fringe_follows_the_phase(model):
    result = tc.run(shipped("ramsey", phase="60 deg"), COLD, model=model)
    assert result.clicks["excited"] == pytest.approx(0.75, abs=1e-3)


def test_a_level_is_detected_and_left_in_place():
    found = tc.run(shipped("detect_level", start=LINE["level"], **LINE), CAH, model="full")
    assert found.clicks["found"] > 0.98
    assert found.population(LINE["level"])[-1] > 0.98
    thermal = tc.run(shipped("detect_level", **LINE), CAH)
    assert thermal.clicks["found"] == pytest.approx(
        thermal.population(LINE["level"])[0] + 0.01, abs=0.004
    )


@pytest.mark.parametrize(("device", "target"), [(COLD, "2,0"), (CAH, "1,-3/2"), (CAH, "2,1/2")])
def test_optical_pumping_gathers_a_manifold(device, target):
    result = tc.run(
        shipped("optical_pumping", target=target),
        device,
        without="radiation,heating,thermal_motion",
    )
    assert result.curves["physical_fidelity"][0] == pytest.approx(
        1 / len(tc.Level.parse(target).manifold())
    )
    assert result.physical_fidelity > 0.95


def test_heralding_prepares_a_level_from_a_thermal_state():
    program = shipped("heralded_preparation", attempts=4, wait=1, **LINE)
    exact = tc.run(program, CAH)
    assert exact.population(LINE["level"])[0] < 0.1
    assert exact.physical_fidelity > 0.95
    assert exact.trace == pytest.approx(1, abs=1e-6)
    sampled = tc.run(program, CAH, shots=2000, seed=1)
    assert sampled.kept == pytest.approx(exact.kept, abs=4 * math.sqrt(exact.kept / 2000))


def test_repeating_until_success_is_geometric():
    @tc.sequence
    def toss(seq):
        seq.start_in((0, 0))
        with seq.repeat_until(3) as until:
            seq.tone("logic", frequency=0, amplitude=1, duration=2.5e-6)
            seq.wait(1)
            until(seq.fluoresce())

    result = tc.run(toss(), COLD)
    assert (result.clicks["dark"], result.time) == pytest.approx((7 / 8, 1.75), abs=1e-4)
