"""The cases: which sides race, and for how long. Each yields its rows."""

import tempfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from importlib.util import find_spec

from benchmarks import jobs
from benchmarks.jobs import HALF_INTEGER
from benchmarks.measuring import Side, measure, scaled
from benchmarks.peers import autonomous as autonomous_peers
from benchmarks.peers import memory as memory_peers
from benchmarks.peers import shots as shots_peers
from benchmarks.peers import spectrum as spectrum_peers
from benchmarks.rows import Row, alone, beside

Job = Callable[[], Side]
Rows = Iterator[Row]
EIGHT_TONES = {"channels.raman.tones": 8}

_autonomous = partial(jobs.run, "autonomous")
_memory = partial(jobs.run, "memory")
_optimized = partial(
    _memory, "cah_plus_qec", options={"optimize": True}, code=HALF_INTEGER, wait=0.04
)


def _peer(job: Callable[..., Side], *arguments: object) -> Side:
    return measure(partial(job, *arguments), prepared=False)


def _beside_release(work: str, job: Job, mine: Side | None = None) -> Row:
    return beside(work, mine or measure(job), "release", measure(job, release=True))


def _median(sides: Iterable[Side]) -> Side:
    ordered = sorted(sides, key=lambda x: x.seconds)
    return ordered[len(ordered) // 2]


def _in_turn(*takes: Job, times: int = 5) -> list[Side]:
    """The median of each. Short sides are noisy, and must meet the same drift of the machine."""
    return [*map(_median, zip(*([take() for take in takes] for _ in range(times)), strict=True))]


def _around(job: Job, long: Job) -> tuple[Side, Side]:
    """A long side, and the median of a short one that runs before and after it."""
    before, other = [measure(job) for _ in range(2)], long()
    return _median([*before, *(measure(job) for _ in range(3))]), other


def cah_memory() -> Rows:
    job = partial(_memory, "cah_plus", options={"model": "full"}, code=HALF_INTEGER, rounds=10)
    yield _beside_release("ten rounds of `memory` on `cah_plus`, `full`", job)


def cah_optimized() -> Rows:
    job = partial(_optimized, rounds=10)
    mine, old = _in_turn(partial(measure, job), partial(measure, job, release=True))
    yield beside("ten optimized rounds on `cah_plus_qec`", mine, "release", old)


def real_trap() -> Rows:
    """Beside the same profile with what a real trap adds switched off. Noise is off in both."""
    cancelled = {"compensation": jobs.cancelling_light("molecule_cah_plus+trap_cryogenic", 7)}
    for trap, settings in (("trap_room", {}), ("trap_cryogenic", cancelled)):
        rounds = (partial(jobs.real_round, trap, settings, x) for x in ((), jobs.REAL_TRAP))
        on, off = _in_turn(*(partial(measure, x) for x in rounds), times=3)
        yield beside(f"one round in `{trap}`", on, "without its terms", replace(off, values={}))


def cah_autonomous() -> Rows:
    job = partial(_autonomous, "cah_plus", code=HALF_INTEGER)
    yield _beside_release("2 s of `autonomous` on `cah_plus`, `resonant`", job)


def tones_round() -> Rows:
    mine = measure(partial(_optimized, EIGHT_TONES, rounds=1))
    yield alone("one optimized round on `cah_plus_qec`, eight tones", mine)


def tones_autonomous() -> Rows:
    job = partial(_autonomous, "cah_plus_qec", EIGHT_TONES, code="A(15/2,-3/2,3/2)", duration=0.24)
    yield alone("240 ms of `autonomous` on `cah_plus_qec`, eight tones", measure(job))


def propagator() -> Rows:
    for work, changing in (("the same schedule", False), ("one amplitude changed", True)):
        yield alone(f"one call, {work}", measure(partial(jobs.propagator, 100, changing)))


def tracking() -> Rows:
    """The release has no Tracker, so there each update of the belief takes an exact run."""
    yield _beside_release("a step of tracking thermal `cah_plus`, `full`", jobs.tracking_step)
    work, mine = "a probe from all 242 levels, `full`", measure(jobs.response)
    yield beside(work, mine, "one run each, from 11", measure(jobs.response_by_runs))


def _autonomous_rows(work: str, job: Job, modes: int, stretch: float) -> Rows:
    mine, short = measure(job), measure(partial(job, duration=stretch))
    yield _beside_release(work, job, mine)
    yield beside(work, mine, "expert: LU and Arnoldi", _peer(autonomous_peers.expert, modes))
    plain = _peer(autonomous_peers.plain, modes, stretch)
    yield beside(work, mine, f"plain: `mesolve`, from {stretch} s", plain, short)
    if modes == 2 and find_spec("dynamiqs"):
        plain = _peer(autonomous_peers.with_dynamiqs, modes, stretch)
        yield beside(work, mine, f"plain: dynamiqs, from {stretch} s", plain, short)


def autonomous() -> Rows:
    return _autonomous_rows("2 s of `autonomous`, four modes", _autonomous, 4, 0.02)


def two_modes() -> Rows:
    return _autonomous_rows("2 s of repumping alone", partial(_autonomous, scheme="repump"), 2, 0.1)


def memory() -> Rows:
    work = "40 rounds of `memory`"
    mine, plain = _around(_memory, partial(_peer, memory_peers.plain, 40, 4))
    yield _beside_release(work, _memory, mine)
    yield beside(work, mine, "expert: cached propagators", _peer(memory_peers.expert, 40))
    short = measure(partial(_memory, rounds=4))
    yield beside(work, mine, "plain: `mesolve`, from 4 rounds", plain, short)


def long_memory() -> Rows:
    """The release's cost a round is steady from 200 rounds on, so it runs 400 at most."""
    counts = (40, 400, 10_000)
    takes = (partial(measure, partial(_memory, rounds=x)) for x in counts)
    mine = dict(zip(counts, _in_turn(*takes, times=3), strict=True))
    old = {x: measure(partial(_memory, rounds=x), release=True) for x in (200, 400)}
    yield beside("400 rounds", mine[400], "release", old[400])
    seconds = scaled((200, old[200].seconds), (400, old[400].seconds), 10_000)
    whole = replace(old[400], seconds=seconds)
    yield beside("10,000 rounds", mine[10_000], "release, from 400 rounds", whole, mine[400])
    yield beside("10,000 rounds", mine[10_000], "its own 40 rounds", replace(mine[40], values={}))


def shots() -> Rows:
    job = partial(_memory, options={"shots": 1000, "seed": 1})
    work, mine = "1,000 shots of `memory`", measure(job)
    yield _beside_release(work, job, mine)
    yield beside(work, mine, "expert: a numba loop", _peer(shots_peers.expert, 1000))
    yield beside(work, mine, "plain: `mcsolve`, from 20 shots", _peer(shots_peers.plain, 1000, 20))


def spectrum() -> Rows:
    ways = {"a loop of `run`": jobs.spectrum_by_loop, "`scan`": jobs.spectrum_by_scan}
    takes = (partial(measure, job) for job in ways.values())
    expert, *ours = _in_turn(partial(_peer, spectrum_peers.expert), *takes)
    plain = _peer(spectrum_peers.plain, 50)
    for (how, job), mine in zip(ways.items(), ours, strict=True):
        work = f"100 detunings, {how}"
        yield _beside_release(work, job, mine)
        yield beside(work, mine, "expert: `Qobj.expm`", expert)
        yield beside(work, mine, "plain: `sesolve`, from 2 points", plain)


def large() -> Rows:
    wide = partial(_autonomous, settings={"molecule.j_max": 18}, code="CS(15,4,9)")
    yield _beside_release("`autonomous`, CS(15,4,9), J up to 18", wide)
    deep = partial(_autonomous, settings={"motion.fock_levels": 3})
    yield _beside_release("`autonomous`, three Fock levels a mode", deep)


def schedules() -> Rows:
    for profile, code in (("generic_rotor", "CS(7,2,5)"), ("cah_plus", HALF_INTEGER)):
        for work, rounds in (("one round", 1), ("a million rounds", 10**6)):
            job = partial(jobs.compile_memory, rounds, profile, code)
            yield _beside_release(f"compiling {work} for `{profile}`", job)
    for pulses in (10_000, 100_000):
        job = partial(jobs.store_schedule, pulses)
        work, mine = f"writing, reading and validating {pulses:,} pulses", measure(job)
        yield _beside_release(work, job, mine)
        yield beside(work, mine, "`json` alone", _peer(jobs.store_json, pulses))


def start_up() -> Rows:
    start = partial(measure, jobs.start_up, prepared=False)
    old = start(release=True)
    yield beside("imports, and loading the kernels", start(), "release", old)
    with tempfile.TemporaryDirectory() as empty:
        cold = start(environment={"NUMBA_CACHE_DIR": empty})
    yield beside("imports, and compiling the kernels", cold, "release", old)


def workers() -> Rows:
    def scan(points: int, count: int, release: bool = False) -> Side:
        side = measure(partial(jobs.scan_of_waits, points, count), release=release)
        return replace(side, megabytes=0)  # the workers' memory is not seen from here

    yield beside("a scan of 8 points, two workers", scan(8, 2), "release", scan(8, 2, True))
    yield beside("a scan of 48 points, two workers", scan(48, 2), "one worker", scan(48, 1))


# The longest come first, so that cases that run side by side end together.
CASES = {
    x.__name__: x
    for x in (
        cah_memory,
        tones_autonomous,
        cah_autonomous,
        autonomous,
        start_up,
        schedules,
        large,
        long_memory,
        spectrum,
        shots,
        memory,
        cah_optimized,
        real_trap,
        tones_round,
        two_modes,
        propagator,
        tracking,
        workers,
    )
}
ALONE = {"workers"}  # it needs both cores
