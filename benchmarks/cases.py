"""The cases. Each side builds its operators inside its timing, and keeps nothing on disk."""

import importlib.util
import json
from functools import partial

import numpy as np

import trapctl as tc
from benchmarks.measuring import Side, measure, timed

HALF_INTEGER = "CS(15/2,3/2,9/2)"
LINE = (tc.Level(1, -1.5), tc.Level(1, -0.5, 0.5))
DETUNINGS = np.linspace(-600, 600, 100)
TRANSIENT = 0.01  # s of an autonomous run. A solver's pace is steady after it


def ours(name, profile="generic_rotor", settings=None, options=None, **parameters) -> Side:
    """Loading the profile, compiling and emulating."""

    def job():
        program = tc.load_sequence(name)(**parameters)
        return tc.run(program, tc.load_profile(profile, settings), progress=False, **options or {})

    seconds, result = timed(job)
    return Side(seconds, result.logical_fidelity)


def whole_run(transient: float, later: float, stretch: float) -> float:
    """The time for 2 s, from that for the transient and that from there to `stretch`."""
    return transient + later * (2 - TRANSIENT) / (stretch - TRANSIENT)


def mesolve_autonomous(modes: int, stretch: float) -> Side:
    import qutip

    from benchmarks import plain_qutip

    def build():
        H, collapse, start, X = plain_qutip.autonomous_problem(tc.load_profile(), modes)
        return (
            qutip.MESolver(H, collapse, options={"nsteps": 10**6, "store_states": False}),
            start,
            X,
        )

    setup, (solver, start, X) = timed(build)
    solver.start(start.proj(), 0)
    transient, _ = timed(lambda: solver.step(TRANSIENT))
    later, rho = timed(lambda: solver.step(stretch))
    return Side(setup + whole_run(transient, later, stretch), (1 + qutip.expect(X, rho)) / 2)


def dynamiqs_repump(stretch: float) -> Side:
    import dynamiqs

    from benchmarks import plain_qutip

    dynamiqs.set_precision("double")

    def build():
        H, collapse, start, X = plain_qutip.autonomous_problem(tc.load_profile(), 2)
        H, X, *collapse = (
            dynamiqs.asqarray(x.full(), layout=dynamiqs.dia) for x in (H, X, *collapse)
        )
        return H, collapse, start.full(), X

    setup, (H, collapse, start, X) = timed(build)

    def solve(duration):
        times = np.array([0, duration])
        result = dynamiqs.mesolve(H, collapse, start, times, exp_ops=[X], progress_meter=False)
        return (1 + float(result.expects[0, -1].real)) / 2

    compiling, _ = timed(lambda: solve(1e-6))
    transient, _ = timed(lambda: solve(TRANSIENT))
    both, value = timed(lambda: solve(stretch))
    return Side(setup + compiling + whole_run(transient, both - transient, stretch), value)


def qutip_memory(rounds: int, tight: bool = False) -> Side:
    from benchmarks import plain_qutip

    schedule = tc.compile(tc.load_sequence("memory")())
    setup, memory = timed(
        lambda: plain_qutip.Memory(schedule, plain_qutip.TIGHT if tight else None)
    )
    first, value = timed(lambda: memory.exact(1))  # this builds the solvers
    if rounds == 1:
        return Side(setup + first, value)
    later, _ = timed(lambda: memory.exact(rounds))
    return Side(setup + first + later * 39 / rounds, value)


def mcsolve_memory(shots: int) -> Side:
    from benchmarks import plain_qutip

    schedule, rng = tc.compile(tc.load_sequence("memory")()), np.random.default_rng(1)
    setup, memory = timed(lambda: plain_qutip.Memory(schedule))
    warming, _ = timed(
        lambda: [memory.shot(40, rng) for _ in range(shots)]
    )  # this builds the solvers
    seconds, values = timed(lambda: [memory.shot(40, rng) for _ in range(shots)])
    return Side(setup + warming + seconds * (1000 - shots) / shots, float(np.mean(values)))


@tc.sequence
def probe(seq, detuning):
    seq.start_in(LINE[0])
    seq.bsb(*LINE, detuning=detuning)


def spectrum_device() -> tc.Device:
    return tc.load_profile(
        "cah_plus",
        {
            "environment.temperature": 0,
            "molecule.dipole": 0,
            "motion.heating_rate": 0,
            "motion.occupation": 0,
        },
    )


def our_spectrum() -> Side:
    def job():
        device = spectrum_device()
        return [tc.run(probe(x), device, model="full").population(LINE[1])[-1] for x in DETUNINGS]

    return Side(*timed(job))


def qutip_spectrum(every: int, tight: bool = False) -> Side:
    from benchmarks import plain_qutip

    device, options = spectrum_device(), plain_qutip.TIGHT if tight else {}
    tones = [tc.compile(probe(x), device).tones()[0] for x in DETUNINGS[::every]]
    seconds, values = timed(
        lambda: [plain_qutip.sideband_pulse(device, x, *LINE, options) for x in tones]
    )
    return Side(seconds * every, values)


def compile_memory(rounds: int, profile: str, code: str) -> Side:
    def job():
        return tc.compile(tc.load_sequence("memory")(code, rounds=rounds), tc.load_profile(profile))

    return Side(timed(job)[0])


def long_schedule(pulses: int) -> Side:
    """Writing, reading and validating. The value is what `json` alone takes for the same text."""
    from trapctl.schedule.validation import check_on

    short = tc.compile(tc.load_sequence("spectrum")())
    tones = tuple(short.tones()[0].replace(phase_rad=k / pulses) for k in range(pulses))
    schedule = short.replace(operations=tones)
    seconds, _ = timed(
        lambda: check_on(tc.Schedule.from_json(schedule.to_json()).operations, short.device())
    )
    text = schedule.to_json()
    return Side(seconds, timed(lambda: json.dumps(json.loads(text)))[0])


def scan(workers: int) -> Side:
    over = {"wait": "10ms:100ms:48"}
    return Side(
        timed(lambda: tc.scan(tc.load_sequence("memory"), over, workers=workers, progress=False))[0]
    )


def against(name: str, mine: Side, peer: Side, note: str) -> str:
    ratio = peer.seconds / mine.seconds
    return f"{name}: {mine}; peer {peer.seconds:,.0f} s; {ratio:,.0f} times faster. {note}"


def autonomous() -> str:
    peer = measure(mesolve_autonomous, 4, 0.04)
    miss = abs(measure(ours, "autonomous", duration=0.04).value - peer.value)
    return against(
        "autonomous",
        measure(ours, "autonomous"),
        peer,
        f"mesolve ran 0.04 s of 2 s, and differs by {miss:.0e} there.",
    )


def two_modes() -> str:
    mine, peer = measure(ours, "autonomous", scheme="repump"), measure(mesolve_autonomous, 2, 0.2)
    lines = [against("autonomous, two modes", mine, peer, "mesolve ran 0.2 s of 2 s.")]
    if importlib.util.find_spec("dynamiqs"):
        peer = measure(dynamiqs_repump, 0.1)
        miss = abs(measure(ours, "autonomous", scheme="repump", duration=0.1).value - peer.value)
        lines.append(
            against(
                "the same",
                mine,
                peer,
                f"dynamiqs ran 0.1 s of 2 s, and differs by {miss:.0e} there.",
            )
        )
    return "\n".join(lines)


def memory() -> str:
    forty, long = measure(ours, "memory"), measure(ours, "memory", rounds=400)
    miss = abs(measure(ours, "memory", rounds=1).value - measure(qutip_memory, 1, True).value)
    note = f"QuTiP ran 5 rounds. After one, without the logic ion, it differs by {miss:.0e}."
    return (
        against("memory, 40 rounds", forty, measure(qutip_memory, 4), note)
        + f"\nmemory, 400 rounds: {long}; {long.seconds / forty.seconds:.1f} times the time of 40."
    )


def shots() -> str:
    mine = measure(ours, "memory", options={"shots": 1000, "seed": 1})
    return against(
        "memory, 1,000 shots", mine, measure(mcsolve_memory, 10), "mcsolve ran 20 shots."
    )


def large() -> str:
    wide = measure(ours, "autonomous", settings={"molecule.j_max": 18}, code="CS(15,4,9)")
    deep = measure(ours, "autonomous", settings={"motion.fock_levels": 3})
    return f"autonomous, CS(15,4,9), J up to 18: {wide}\nautonomous, three Fock levels: {deep}"


def spectrum() -> str:
    mine, exact = measure(our_spectrum), measure(qutip_spectrum, 10, True)
    peer = measure(qutip_spectrum, 10)
    misses = [np.abs(np.subtract(x, exact.value)).max() for x in (mine.value[::10], peer.value)]
    note = "sesolve ran 10 points. From its tight tolerances ({:,.0f} s) "
    note += "we differ by {:.0e}, and its defaults by {:.0e}."
    return against("CaH+ spectrum, 100 points", mine, peer, note.format(exact.seconds, *misses))


def calcium_hydride() -> str:
    run = partial(measure, ours, profile="cah_plus", code=HALF_INTEGER)
    return (
        f"memory on cah_plus, 10 rounds, full model: {run('memory', options={'model': 'full'}, rounds=10)}\n"
        f"autonomous on cah_plus, 2 s, resonant model: {run('autonomous')}"
    )


def schedules() -> str:
    lines = [
        f"compiling memory for {profile}, {rounds:,} rounds: "
        f"{measure(compile_memory, rounds, profile, code).seconds:.2f} s"
        for profile, code in (("generic_rotor", "CS(7,2,5)"), ("cah_plus", HALF_INTEGER))
        for rounds in (1, 1_000_000)
    ]
    for pulses in (10_000, 100_000):
        side = measure(long_schedule, pulses)
        lines.append(
            f"writing, reading and validating {pulses:,} pulses: {side}; "
            f"{side.seconds / side.value:.1f} times json alone"
        )
    return "\n".join(lines)


def workers() -> str:
    """The two sides alternate, because a shared machine's pace drifts from minute to minute."""
    times = np.array([[measure(scan, count).seconds for count in (1, 2)] for _ in range(3)])
    one, two = times.mean(axis=0)
    ratios = ", ".join(f"{x:.2f}" for x in times[:, 0] / times[:, 1])
    return (
        f"a scan of 48 points: {one:.1f} s on one worker, {two:.1f} s on two; "
        f"{one / two:.2f} times faster. The three repeats gave {ratios}."
    )


CASES = {
    x.__name__: x
    for x in (
        autonomous,
        two_modes,
        memory,
        shots,
        large,
        spectrum,
        calcium_hydride,
        schedules,
        workers,
    )
}
