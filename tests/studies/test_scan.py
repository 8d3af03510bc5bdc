import json
import math
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import xarray

import trapctl as tc
from support import generic
from trapctl.studies import scan as scanning

COLD = generic(molecule__j_max=1, environment__temperature=0)
RAMSEY = tc.load_sequence("ramsey")


@pytest.fixture
def evaluated(monkeypatch):
    """The points that are computed, as against reused."""
    seen, evaluate = [], scanning._evaluate
    monkeypatch.setattr(
        scanning, "_evaluate", lambda point: (seen.append(point), evaluate(point))[1]
    )
    return seen


def test_a_grid_is_saved_with_units_seeds_and_inputs(tmp_path):
    over = {"phase": "0:180 deg:3", "environment.temperature": ["0 K", "1 mK"]}
    tc.scan(
        RAMSEY,
        over,
        COLD,
        parameters={"wait": "1 ms"},
        path=tmp_path / "s.nc",
        shots=400,
        seed=5,
        workers=1,
    )
    dataset = xarray.load_dataset(tmp_path / "s.nc")
    np.testing.assert_allclose(dataset.clicks_excited, [[1, 1], [0.5, 0.5], [0, 0]], atol=0.08)
    assert (dataset.phase.units, dataset["environment.temperature"].units) == ("rad", "K")
    assert len(np.unique(dataset.seed)) == 6
    inputs = json.loads(dataset.attrs["inputs"])
    assert (
        inputs["options"]["seed"],
        inputs["parameters"],
        inputs["profile"]["molecule"]["j_max"],
    ) == (5, {"wait": "0.001"}, 1)
    assert [path.name for path in tmp_path.iterdir()] == ["s.nc"]


def test_a_key_for_the_emulator_alone_is_a_miscalibration():
    fields = [0, 1e-7, 3e-7]
    known, hidden = (
        tc.scan(RAMSEY, {key: fields}, COLD, parameters={"wait": 0.2}, workers=1).clicks_excited
        for key in ("environment.magnetic_field", "emulator.environment.magnetic_field")
    )
    np.testing.assert_allclose(known, 1, atol=1e-6)
    effective = 0.2 + 4 / math.pi * math.pi / 1000  # a π/2 pulse counts for 2/π of its length
    np.testing.assert_allclose(
        hidden, np.cos(math.pi * 7.622593e6 * np.array(fields) * effective) ** 2, atol=2e-3
    )


def test_a_failed_point_costs_no_other_and_is_not_reused(tmp_path, evaluated):
    def scan(values, **options):
        return tc.scan(RAMSEY, {"b": values}, COLD, path=tmp_path / "s.nc", workers=1, **options)

    dataset = scan("(1,0),(5,0),(1,1)")
    assert np.isnan(dataset.trace.values).tolist() == [False, True, False]
    assert "no level |5,0⟩" in tc.load_scan(tmp_path / "s.nc").failure.values[1]
    evaluated.clear()
    scan("(1,0),(5,0),(1,1)")
    assert len(evaluated) == 1
    scan("(1,0),(5,0)", parameters={"phase": 1})
    assert len(evaluated) == 3


def test_a_killed_scan_resumes_without_repeating_or_losing_a_point(tmp_path, evaluated):
    flags = "scan ramsey --over phase=0:3:150 --set molecule.j_max=1 "
    flags += "--set environment.temperature=0 --workers 1 -o s.nc"
    process = subprocess.Popen([sys.executable, "-m", "trapctl", *flags.split()], cwd=tmp_path)
    journal = tmp_path / "s.nc.partial"
    while process.poll() is None and not (journal.exists() and journal.read_text().count("\n") > 5):
        time.sleep(0.005)
    process.kill()
    process.wait()
    saved = journal.read_text().count("]\n")
    with journal.open("a") as file:
        file.write('["cut off in mid-')
    dataset = tc.scan(RAMSEY, {"phase": "0:3:150"}, COLD, path=tmp_path / "s.nc", workers=1)
    assert 0 < saved < 150
    assert len(evaluated) == 150 - saved
    np.testing.assert_allclose(dataset.clicks_excited, np.cos(dataset.phase / 2) ** 2, atol=1e-6)


def test_one_worker_all_cores_and_a_cluster_give_identical_results():
    from distributed import LocalCluster

    def scan(**where):
        return tc.scan(
            RAMSEY, {"wait": "1ms:1s:4:log"}, generic(molecule__j_max=2), shots=50, seed=1, **where
        )

    alone = scan(workers=1)
    assert alone.clicks_excited.values[-1] < 0.9 < alone.clicks_excited.values[0]
    xarray.testing.assert_identical(alone, scan())
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        xarray.testing.assert_identical(alone, scan(scheduler=cluster.scheduler_address))


@pytest.mark.parametrize(
    ("over", "words"),
    [
        ({"phaze": "1"}, "Did you mean 'phase'"),
        ({"environment.temp": "1"}, "'temperature'"),
        ({"wait": "1 kHz"}, "not a time"),
        ({"wait": "1:2"}, "not a range"),
        ({"wait": "1 s,1000 ms"}, "twice"),
    ],
)
def test_a_bad_axis_is_refused_before_any_work(over, words):
    with pytest.raises(tc.TrapctlError, match=words):
        tc.scan(RAMSEY, over, COLD)


def test_a_version_1_scan_opens_whole():
    dataset = tc.load_scan(Path(__file__).parents[1] / "data" / "scan_v1.nc")
    np.testing.assert_allclose(dataset.clicks_excited, np.cos(dataset.phase / 2) ** 2, atol=1e-6)
    assert json.loads(dataset.attrs["inputs"])["sequence"] == "ramsey"


def test_a_scan_of_a_later_format_is_refused(tmp_path):
    stored = tc.load_scan(Path(__file__).parents[1] / "data" / "scan_v1.nc")
    stored.assign_attrs(version=2).to_netcdf(tmp_path / "later.nc", engine="scipy")
    with pytest.raises(tc.TrapctlError, match=r"later\.nc: has format version 2,.*Upgrade"):
        tc.load_scan(tmp_path / "later.nc")
