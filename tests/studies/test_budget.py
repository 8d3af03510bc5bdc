import math

import numpy as np
import pytest

import trapctl as tc
from support import STATES, calcium, generic, shipped
from trapctl.studies.baseline import bare_pair, baselines_for, verdict

MEMORY, PARAMETERS = tc.load_sequence("memory"), {"code": "A(3,-2,1)", "rounds": 2}


def test_the_sources_add_up_to_the_mean_over_six_states():
    device = generic(molecule__j_max=5, motion__heating_rate=0.5)
    budget = tc.budget(MEMORY, device, parameters=PARAMETERS, workers=1)
    runs = [tc.run(MEMORY(state=state, **PARAMETERS), device) for state in STATES]
    assert budget.total == pytest.approx(1 - np.mean([run.logical_fidelity for run in runs]))
    assert sum(budget.sources.values()) + budget.unexplained == pytest.approx(budget.total)
    assert budget.unexplained == pytest.approx(0, abs=1e-9)
    assert (
        min(
            budget.sources[name]
            for name in ("radiation while waiting", "radiation during checks", "heating")
        )
        > 1e-3
    )
    assert budget.sources["crosstalk"] == budget.sources["field noise"] == 0
    assert list(budget.uncorrected) == ["A(3,-2,1) left alone", "the bare pair |1,-1⟩, |1,1⟩"]
    assert budget.gain == pytest.approx(min(budget.uncorrected.values()) / budget.total)


def test_a_lone_source_is_charged_with_its_closed_form():
    device = generic(molecule__j_max=4, environment__temperature=0, noise__magnetic_field="10 nT")
    budget = tc.budget(MEMORY, device, parameters=PARAMETERS | {"rounds": 1}, workers=1)
    sigma = 2 * math.pi * 3 * 7.622593e6 * 1e-8 * budget.time
    assert budget.sources["field noise"] == pytest.approx(
        4 / 6 * (1 - math.exp(-(sigma**2) / 2)) / 2, rel=1e-4
    )
    assert budget.total == pytest.approx(budget.sources["field noise"])


def test_the_bare_pair_of_cah_is_its_nuclear_spin_in_J_0(cah):
    assert bare_pair(cah).levels == (tc.Level(0, -0.5), tc.Level(0, 0.5))


def test_on_cah_at_room_temperature_the_output_says_that_correcting_loses():
    result = tc.run(
        shipped("memory", code="A(15/2,-3/2,3/2)", rounds=1), calcium(molecule__j_max=9)
    )
    words = verdict(
        result.logical_fidelity, {x.name: x.result.logical_fidelity for x in baselines_for(result)}
    )
    assert words.startswith("It loses to")
    assert "bare pair" in words.partition("It beats")[0]
