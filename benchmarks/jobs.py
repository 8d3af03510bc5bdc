"""trapctl's sides. The release runs them too, so they use only what it has, but for the
cases in which it has no side.

Loading the profile and compiling are timed along with emulating. Nothing heavy is imported at the
top, since `start_up` times the imports.
"""

import gc
import json
import sys
import time
from importlib import import_module

import trapctl as tc
from benchmarks.measuring import Side, prepare, timed

HALF_INTEGER = "CS(15/2,3/2,9/2)"
LINE = ("1,-3/2", "1,-1/2,F=1/2")
DETUNINGS = [-600 + 1200 * k / 99 for k in range(100)]  # Hz
REAL_TRAP = (
    *("trap_shifts", "collisions", "scattering", "logic_scattering"),
    *("pair_shift", "counter_rotating"),
)
_NOISELESS = (
    "environment.temperature",
    "molecule.dipole",
    "motion.heating_rate",
    "motion.occupation",
)


def start_up() -> Side:
    return Side(timed(prepare)[0])


def run(name, profile="generic_rotor", settings=None, options=None, **parameters) -> Side:
    """A shipped sequence. `settings` go to the profile, and `options` to `tc.run`."""

    def job():
        program = tc.load_sequence(name)(**parameters)
        return tc.run(program, tc.load_profile(profile, settings), progress=False, **options or {})

    seconds, result = timed(job)
    for warning in result.warnings:
        print(f"{name} on {profile}, in {tc.__path__[0]}, warns: {warning}", file=sys.stderr)
    if result.shots:
        error = float(result.errors["logical_fidelity"][-1])
        return Side(seconds, {"logical_fidelity": result.logical_fidelity}, error)
    return Side(seconds, {figure: float(x[-1]) for figure, x in result.curves.items()})


def real_round(trap: str, settings: dict, without: tuple[str, ...]) -> Side:
    options = {"model": "full", "without": ("noise", *without), "optimize": bool(settings)}
    profile = f"molecule_cah_plus+{trap}"
    return run("memory", profile, settings, options, code=HALF_INTEGER, rounds=1, wait=0.04)


def cancelling_light(profile: str, J: int) -> dict:
    lights = tc.load_profile(profile).cancelling_light(J)
    return {f"light_{k}": x.model_dump() for k, x in enumerate(lights)}


def probe(seq, detuning=0.0):
    seq.start_in(LINE[0])
    seq.bsb(*LINE, detuning=detuning)
    seq.expect(LINE[1])


def spectrum_device() -> "tc.Device":
    return tc.load_profile("cah_plus", dict.fromkeys(_NOISELESS, 0))


def spectrum_by_loop() -> Side:
    def job():
        sequence, device = tc.sequence(probe), spectrum_device()
        results = (tc.run(sequence(x), device, model="full", progress=False) for x in DETUNINGS)
        return [float(x.population(LINE[1])[-1]) for x in results]

    seconds, values = timed(job)
    return Side(seconds, dict(enumerate(values)))


def spectrum_by_scan() -> Side:
    scan, over = _imported_scan(), {"detuning": DETUNINGS}
    options = {"model": "full", "workers": 1, "progress": False}
    seconds, found = timed(lambda: scan(tc.sequence(probe), over, spectrum_device(), **options))
    return Side(seconds, dict(enumerate(found["physical_fidelity"].values.tolist())))


def scan_of_waits(points: int, workers: int) -> Side:
    """In wall time, since the work is done in other processes. Starting them is timed."""
    scan, over = _imported_scan(), {"wait": f"10ms:100ms:{points}"}
    seconds, found = timed(
        lambda: scan(tc.load_sequence("memory"), over, workers=workers, progress=False),
        time.perf_counter,
    )
    return Side(seconds, {"logical_fidelity": found["logical_fidelity"].values})


def _imported_scan():
    import_module("joblib")
    import_module("xarray").Dataset(coords={"x": [0]})  # which imports Dask, where there is one
    gc.collect()
    return tc.scan


def propagator(calls: int, changing: bool) -> Side:
    """The time for one call after the first, on the branch of a round that begins with two clicks.

    With `changing`, the round's first tone has a new amplitude in each call.
    """
    from trapctl.schedule import operations as o

    device = tc.load_profile("cah_plus_qec")
    program = tc.load_sequence("memory")(HALF_INTEGER, rounds=1, wait=0)
    schedule = tc.compile(program, device, optimize=True)
    first = next(x for _, x in o.walk(schedule.operations) if isinstance(x, o.Tone))

    def weakened(share: float) -> tc.Schedule:
        new = first.replace(amplitude=first.amplitude * (1 - share))
        operations = o.map_tones(schedule.operations, lambda x: new if x is first else x)
        return schedule.replace(operations=operations)

    schedules = [weakened(1e-4 * (k + 1)) if changing else schedule for k in range(calls)]

    def job():
        for x in schedules:
            matrix = tc.propagator(x, device, clicks=(True, True))
        return matrix

    before = tc.propagator(schedule, device, clicks=(True, True))
    seconds, after = timed(job)
    if changing and (after == before).all():
        raise RuntimeError("the tone that was changed does not act on this branch")
    return Side(seconds / calls)


def level_probe(seq, a=LINE[0], b=LINE[1], belief=None, clicked=None):
    if belief:
        seq.start_mixed(belief)
    else:
        seq.start_thermal()
    seq.bsb(a, b, rabi=50)
    outcome = seq.detect()
    if clicked is not None:
        seq.postselect(outcome if clicked else ~outcome)


def tracking_step() -> Side:
    """Choosing among 12 probes, playing one on a hidden molecule, and updating the belief.

    Without a Tracker, only the update is timed: a run from the belief, selected on the outcome.
    """
    device, probe = tc.load_profile("cah_plus"), tc.sequence(level_probe)
    if not hasattr(tc, "Tracker"):
        program = probe(belief=dict.fromkeys(device.levels, 1), clicked=False)
        return Side(timed(lambda: tc.run(program, device, model="full", progress=False))[0])
    lines = [x for x in tc.lines(device, J=(1, 2)) if x.rabi > 1000 and not x.collides][:6]
    pairs = [(x.lower, x.upper) for x in lines] + [(x.upper, x.lower) for x in lines]
    probes = [probe(*pair) for pair in pairs]
    tracker = tc.Tracker(device, probes, model="full")
    experiment = tc.Experiment(device, 1, model="full")

    def job():
        for _ in range(2000):
            name = tracker.propose()
            tracker.update(name, experiment.run(probes[name]))

    return Side(timed(job)[0] / 2000)


def response() -> Side:
    device, program = tc.load_profile("cah_plus"), tc.sequence(level_probe)()
    seconds, found = timed(lambda: tc.response(program, device, model="full", progress=False))
    return Side(seconds, {"clicks": [found.probability(x, True) for x in device.levels[2::22]]})


def response_by_runs() -> Side:
    device, probe = tc.load_profile("cah_plus"), tc.sequence(level_probe)
    programs = [probe(belief={x: 1}) for x in device.levels[2::22]]
    seconds, found = timed(lambda: [tc.run(x, device, model="full") for x in programs])
    clicks = [x.clicks["detect"] for x in found]
    return Side(seconds * len(device.levels) / len(programs), {"clicks": clicks})


def compile_memory(rounds: int, profile: str, code: str) -> Side:
    def job():
        return tc.compile(tc.load_sequence("memory")(code, rounds=rounds), tc.load_profile(profile))

    return Side(timed(job)[0])


def _long_schedule(pulses: int) -> "tc.Schedule":
    short = tc.compile(tc.load_sequence("spectrum")())
    tone = short.tones()[0]
    return short.replace(
        operations=tuple(tone.replace(phase_rad=k / pulses) for k in range(pulses))
    )


def store_schedule(pulses: int) -> Side:
    """Writing, reading and validating."""
    from trapctl.schedule.validation import check_on

    schedule = _long_schedule(pulses)
    seconds, _ = timed(
        lambda: check_on(tc.Schedule.from_json(schedule.to_json()).operations, schedule.device())
    )
    return Side(seconds)


def store_json(pulses: int) -> Side:
    """Reading and writing the same text with `json` alone."""
    text = _long_schedule(pulses).to_json()
    return Side(timed(lambda: json.dumps(json.loads(text)))[0])
