import pytest

import trapctl as tc
from support import SIGNATURE, calcium
from trapctl.studies import turns
from trapctl.studies.turns import in_turns


def stages_taken():
    log = []

    def work(name):
        log.append(f"{name}1")
        yield
        log.append(f"{name}2")
        return name.upper()

    assert list(in_turns(work, enumerate("abc"))) == [(0, "A"), (1, "B"), (2, "C")]
    return " ".join(log)


def test_quick_jobs_go_through_each_stage_together():
    assert stages_taken() == "a1 b1 c1 a2 b2 c2"


def test_slow_jobs_end_one_by_one(monkeypatch):
    monkeypatch.setattr(turns, "_PATIENCE", 0)
    assert stages_taken() == "a1 a2 b1 b2 c1 c2"


@pytest.mark.parametrize("options", [{}, {"without": ["light_shifts"]}, {"tolerance": 1e-7}])
def test_points_that_take_turns_give_what_single_runs_do(options):
    @tc.sequence
    def probe(seq, detuning=0.0, start=0):
        seq.start_in(SIGNATURE["ab"[start]])
        seq.bsb(*SIGNATURE.values(), detuning=detuning)
        seq.expect(SIGNATURE["ba"[start]])

    device, detunings = calcium(molecule__j_max=3), [-300, -100, 0, 50, 200]
    over = {"detuning": detunings, "start": [0, 1]}
    scan = tc.scan(probe, over, device, model="full", workers=1, **options)
    for start in (0, 1):
        runs = [tc.run(probe(x, start), device, model="full", **options) for x in detunings]
        found = scan.sel(start=start)
        assert found.physical_fidelity.values == pytest.approx([x.physical_fidelity for x in runs])
        assert found.error_estimate.values == pytest.approx([x.error_estimate for x in runs])
