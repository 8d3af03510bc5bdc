"""Setting up an emulation: the devices, the noise, the solver; and assembling its Result."""

import math
import secrets
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import sparse

from trapctl.codes.states import Mixture, Target, Thermal
from trapctl.emulator import runner
from trapctl.emulator import steps as s
from trapctl.emulator.density import DensitySolver
from trapctl.emulator.effects import switched_off
from trapctl.emulator.merging import Merger
from trapctl.emulator.plan import Planner, subsystems
from trapctl.emulator.progress import reporting
from trapctl.emulator.recording import Recorder, Solver, observables
from trapctl.emulator.result import Result
from trapctl.emulator.system import System
from trapctl.emulator.trajectories import Detections, TrajectorySolver
from trapctl.errors import TrapctlError, choose
from trapctl.hardware.device import Device
from trapctl.hardware.profile import MODELS
from trapctl.physics.arrays import Reals, Sparse
from trapctl.schedule.document import Schedule
from trapctl.schedule.validation import check_on

MAX_SHOTS = 10_000_000
MAX_POINTS = 2000
_AMPLITUDES_AT_ONCE = 4_000_000
_CUT_OFF_MATTERS = 0.005


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `emulate`, checked."""

    backend: str = "fast"
    shots: int | None = None
    seed: int | None = None
    without: Iterable[str] = ()
    keep_states: bool = False
    far_detuned: float = 1e-5
    max_branches: int | None = None
    progress: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "backend", choose("back end", self.backend, ("fast", "qutip")))
        object.__setattr__(self, "without", switched_off(self.without))
        if self.shots is not None and not 1 <= self.shots <= MAX_SHOTS:
            raise TrapctlError(f"shots is {self.shots}. Give a number from 1 to {MAX_SHOTS:,}.")
        if self.seed is not None and self.seed < 0:
            raise TrapctlError(f"seed is {self.seed}. Give a whole number from 0 up.")
        if self.shots and self.backend == "qutip":
            raise TrapctlError("the qutip back end is exact only. Leave out the shots, or use fast.")
        if (self.max_branches is not None and self.max_branches < 1) or not 0 <= self.far_detuned < 1:
            raise TrapctlError("keep max_branches at 1 or more, and far_detuned from 0 to below 1.")
        if self.shots and self.seed is None:
            object.__setattr__(self, "seed", secrets.randbits(31))


@dataclass(frozen=True)
class Job:
    """What to emulate. `plan` is called anew for each value of the noise."""

    name: str
    model: str
    system: System
    plan: Callable[[System], s.Steps]
    initial: Mixture | Thermal
    target: Target | None
    warnings: tuple[str, ...] = ()


def emulate(
    schedule: Schedule,
    device: Device | None = None,
    *,
    model: str | None = None,
    backend: str = "fast",
    shots: int | None = None,
    seed: int | None = None,
    without: Iterable[str] = (),
    keep_states: bool = False,
    far_detuned: float = 1e-5,
    max_branches: int | None = None,
    progress: bool = True,
) -> Result:
    """Play a schedule on a device, by default the one that it was compiled for.

    `model` is "resonant" or "full", and by default the profile's. Without `shots` the run is
    exact. `without` names effects to switch off. In the full model, a line that could take less
    population than `far_detuned` acts as a light shift only. Where the physics depends on the
    clock, `max_branches` clocks are followed apart, by default fewer for a larger state. See docs/models.md.
    """
    options = Options(backend, shots, seed, without, keep_states, far_detuned, max_branches, progress)
    device = device or schedule.device()
    model = choose("model", model or device.profile.model, MODELS)
    if model == "ideal":
        raise TrapctlError(
            "the ideal model reads a sequence, not its pulses. Use `run`, or the model resonant."
        )
    check_on(schedule.operations, device)
    modes, logic_ion = subsystems(schedule.operations, device, model == "full")
    believed = _believed(schedule, device)
    system = System(device, believed, modes, logic_ion, model == "full", frozenset(options.without), far_detuned)

    def plan(noisy: System) -> s.Steps:
        return Planner(noisy).steps(schedule.operations)

    job = Job(schedule.name, model, system, plan, schedule.initial, schedule.target, schedule.warnings)
    return execute(job, options)


def _believed(schedule: Schedule, device: Device) -> Device:
    compiled, actual = schedule.profile, device.profile
    if compiled == actual:
        return device
    if compiled.molecule.nuclear_spin != actual.molecule.nuclear_spin:
        raise TrapctlError(
            f"the schedule was compiled for {compiled.name}, whose nuclear spin differs from that "
            f"of {actual.name}, so their levels do not correspond. Compile it for {actual.name}."
        )
    return Device(compiled.replace(molecule=compiled.molecule.replace(j_max=actual.molecule.j_max)))


def execute(job: Job, options: Options) -> Result:
    rng = np.random.default_rng(options.seed)
    codewords = job.target and job.target.codewords
    anchors = codewords.code().levels if codewords else ()
    kets, probabilities = _initial_states(job)
    recorder: Recorder | None = None
    detections: list[Detections] = []
    moved = 0.0
    runs = list(_runs(job.system, options, rng))
    with reporting(f"emulating {job.name}", options.progress) as report:
        for number, (system, share, shots) in enumerate(runs):
            steps = s.with_joins(job.plan(system))
            if recorder is None:
                samples = sum(passes for step, passes in s.walk(steps) if isinstance(step, s.Sample))
                stride = math.ceil(samples / MAX_POINTS) or 1
                recorder = Recorder(system, observables(job.target, system.device), stride, options.keep_states)
            merger = Merger(system, s.ignores_the_clock(steps), options.max_branches, anchors)
            solver = _solver(system, steps, merger, options.backend, shots, rng)
            recorder.begin(share)
            advance = _counter(report, number, len(runs), runner.count(steps))
            runner.Runner(solver, recorder, advance).run(steps, solver.start(kets, probabilities))
            detections += solver.detections if isinstance(solver, TrajectorySolver) else []
            moved += share * merger.moved
    assert recorder is not None
    return _result(job, options, recorder, detections, moved)


def _counter(report: Callable[[float], None], run: int, runs: int, total: int) -> Callable[[int], None]:
    done = 0

    def advance(steps: int) -> None:
        nonlocal done
        done += steps
        report((run + done / max(total, 1)) / runs)

    return advance


def _solver(
    system: System, steps: s.Steps, merger: Merger, backend: str, shots: range | None, rng: np.random.Generator
) -> Solver:
    if shots is not None:
        return TrajectorySolver(system, rng, shots, 1 / len(shots))
    if backend == "qutip":
        from trapctl.emulator.reference import QutipSolver

        return QutipSolver(system, steps, merger)
    return DensitySolver(system, steps, merger)


def _runs(system: System, options: Options, rng: np.random.Generator) -> Iterator[tuple[System, float, range | None]]:
    """A system for each value of the shot-to-shot noise, with its share and its shots."""
    profile = system.device.profile

    def gaussian(deviation: float, effect: str) -> list[tuple[float, float]]:
        if not (deviation and system.has(effect)):
            return [(0.0, 1.0)]
        nodes, weights = np.polynomial.hermite_e.hermegauss(profile.noise.points)
        return list(zip(nodes * deviation, weights / weights.sum(), strict=True))

    fields = gaussian(profile.noise.magnetic_field, "field_noise")
    grid = list(product(fields, gaussian(profile.noise.drive, "drive_noise")))
    shares = [field[1] * drive[1] for field, drive in grid]
    counts = rng.multinomial(options.shots or 0, shares)
    at_once = max(_AMPLITUDES_AT_ONCE // system.size, 1)
    for ((offset, _), (excess, _)), share, end, count in zip(grid, shares, np.cumsum(counts), counts, strict=True):
        environment = profile.environment.replace(magnetic_field=profile.environment.magnetic_field + offset)
        device = Device(profile.replace(environment=environment)) if offset else system.device
        noisy = replace(system, device=device, drive_factor=1 + excess)
        if options.shots is None:
            yield noisy, share, None
        for first in range(end - count, end, at_once):
            shots = range(first, min(first + at_once, end))
            yield noisy, len(shots) / counts.sum(), shots


def _initial_states(job: Job) -> tuple[Sparse, Reals]:
    """Kets as columns, and their probabilities: the molecule's, cooled modes, a bright logic ion."""
    system, states = job.system, job.initial.on(job.system.device)
    molecule = sparse.lil_array((system.shape[0], len(states)), dtype=complex)
    for column, (_, ket) in enumerate(states):
        molecule[[system.device.index(level) for level in ket], [column] * len(ket)] = list(ket.values())
    others = np.ones(1)
    for populations in [*map(system.cooled, system.modes), *[np.array([1, 0])] * system.has_logic_ion]:
        others = np.kron(others, populations)
    occupied = sparse.eye_array(len(others), format="csc")[:, np.flatnonzero(others)]
    kets = sparse.csr_array(sparse.kron(molecule, occupied, format="csr"))
    return kets, np.kron([probability for probability, _ in states], others[others > 0])


def _result(job: Job, options: Options, recorder: Recorder, detections: list[Detections], moved: float) -> Result:
    system, points = job.system, recorder.points
    weights = np.array([point.weight for point in points])
    if weights[-1] <= 0:
        raise TrapctlError("post-selection keeps no shot. Select another outcome, or take more shots.")

    def mean(name: str) -> Reals:
        return np.asarray(np.array([getattr(point, name) for point in points]).T / weights)

    values, names = mean("values"), recorder.watched.names
    spread = np.maximum(mean("squares") - values**2, 0) / np.maximum((options.shots or 0) * weights - 1, 1)
    populations = mean("populations").T[:, : len(system.device.levels)]
    labels = dict.fromkeys(label for point in points for label in point.clicks)
    return Result(
        name=job.name,
        model=job.model,
        device=system.device,
        without=frozenset(options.without),
        target=job.target,
        times=mean("time"),
        curves=dict(zip(names, values.clip(0, 1), strict=True)),
        errors=dict(zip(names, np.sqrt(spread), strict=True)) if options.shots else {},
        populations=populations.clip(0),
        phonons=dict(zip(system.modes, mean("phonons"), strict=True)),
        syndromes={label: np.array([point.clicks[label] for point in points]) for label in labels},
        trace=float(weights[-1] + recorder.rejected),
        kept=float(weights[-1] / (weights[-1] + recorder.rejected)),
        warnings=job.warnings + tuple(_warnings(job, recorder, moved)),
        shots=options.shots,
        seed=options.seed if options.shots else None,
        records=_records(detections) if options.shots else None,
        _shape=system.shape,
        _final=recorder.final / weights[-1],
        _states=[point.molecule / point.weight for point in points if options.keep_states],
    )


def _records(detections: list[Detections]) -> np.ndarray:
    layout = [("shot", int), ("time_s", float), ("label", object), ("counts", int), ("clicked", bool)]
    records = np.zeros(sum(len(x.shot) for x in detections), layout)
    filled = 0
    for x in detections:
        part = records[filled : (filled := filled + len(x.shot))]
        for (name, _), column in zip(layout, (x.shot, x.time_ns * 1e-9, x.label, x.counts, x.clicked), strict=True):
            part[name] = column
    return records[np.argsort(records["shot"], kind="stable")]


def _warnings(job: Job, recorder: Recorder, moved: float) -> Iterator[str]:
    system, device = job.system, job.system.device
    top = device.profile.molecule.j_max
    # To change a fidelity, what is held back must also find its way down: even odds at each step.
    steps_down = top - job.target.amplitudes[0].level.J - 1 if job.target else 0
    if recorder.held_back * 0.5 ** max(steps_down, 0) > _CUT_OFF_MATTERS:
        yield (
            f"the cut-off at J = {top} prevents {recorder.held_back:.2g} jumps a shot. "
            "Raise molecule.j_max."
        )
    means = [(system.occupation(name), device.mode(name).fock_levels) for name in system.modes]
    overflow = max([recorder.overflow, *((mean / (1 + mean)) ** levels for mean, levels in means)])
    if overflow > _CUT_OFF_MATTERS:
        yield f"up to {overflow:.1%} of the population is held back by the Fock cut-off. Raise motion.fock_levels."
    if moved > 1e-6:
        yield (
            f"branches of different length, of probability {min(moved, 1):.2g}, were given the clock of a "
            "similar one, which is not exact. Raise max_branches, or compare with shots."
        )
