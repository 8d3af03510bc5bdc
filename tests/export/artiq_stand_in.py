"""Just enough of ARTIQ to run an exported kernel and record what the hardware would do.

The signatures and the timing follow ARTIQ's drivers ad9910.py, ttl.py, edge_counter.py and core.py.
"""

import sys
from types import ModuleType
from unittest.mock import patch

import numpy as np

PHASE_MODE_TRACKING = 2
SET_NS = 2664


class Timeline:
    def __init__(self, counts):
        self.counts = iter(counts)
        self.now = self.wall = 987_654_321_987
        self.pulses, self.bus, self.datasets = [], [], {}

    def at_mu(self, time):
        assert isinstance(time, int | np.integer)
        self.now = int(time)

    def submit(self):
        assert self.now > self.wall, "RTIO underflow"


class Core:
    def __init__(self, timeline):
        self.timeline = timeline

    def reset(self):
        self.break_realtime()

    def break_realtime(self):
        self.timeline.now = max(self.timeline.now, self.timeline.wall + 125_000)

    def wait_until_mu(self, cursor_mu):
        self.timeline.wall = cursor_mu


class TTLOut:
    def __init__(self, timeline, name, dds=None):
        self.timeline, self.name, self.dds = timeline, name, dds
        self.since, self.last = None, 0

    def set_o(self, o):
        timeline = self.timeline
        timeline.submit()
        assert timeline.now >= self.last and (self.since is None) == o
        if not o:
            timeline.pulses.append(
                (self.since, timeline.now - self.since, self.name, self.dds and self.dds.words)
            )
        assert not self.dds or timeline.now >= self.dds.ready
        self.since, self.last = timeline.now if o else None, timeline.now


class AD9910:
    def __init__(self, timeline, name):
        self.timeline, self.sw = timeline, TTLOut(timeline, name, self)
        self.words = self.ready = None

    def set_mu(self, ftw=0, pow_=0, asf=0x3FFF, phase_mode=-1, ref_time_mu=-1):
        timeline = self.timeline
        timeline.submit()
        assert self.sw.since is None and timeline.now >= self.sw.last, "retuned while it sounds"
        assert timeline.now % 8 == 0 and timeline.now >= max(timeline.bus, default=0), (
            "bus collision"
        )
        assert 0 <= ftw < 2**31 and 0 <= pow_ < 2**16 and 0 <= asf < 2**14
        assert phase_mode == PHASE_MODE_TRACKING and ref_time_mu >= 0
        timeline.now += SET_NS
        timeline.bus.append(timeline.now)
        self.words, self.ready = (int(ftw), int(pow_), int(asf), int(ref_time_mu)), timeline.now


class EdgeCounter:
    def __init__(self, timeline):
        self.timeline = timeline

    def gate_rising_mu(self, duration_mu):
        self.timeline.submit()
        self.timeline.pulses.append((self.timeline.now, duration_mu, "counter", None))
        self.end = self.timeline.now = self.timeline.now + int(duration_mu)
        return self.end

    def fetch_count(self):
        # It blocks until the gate closes. Events for that very instant must be out already.
        self.timeline.wall = self.end
        return next(self.timeline.counts)


def run(source, counts):
    """Run one shot. Gives the timeline, the shot's start, and the module's names."""
    timeline = Timeline(counts)

    class EnvExperiment:
        def get_device(self, key):
            if key.startswith("urukul"):
                return AD9910(timeline, key)
            return EdgeCounter(timeline) if key == "counter" else TTLOut(timeline, key)

        def setattr_device(self, key):
            setattr(self, key, Core(timeline))

        def setattr_argument(self, key, processor):
            setattr(self, key, 1)

        def set_dataset(self, key, value):
            timeline.datasets[key] = value

        def append_to_dataset(self, key, value):
            timeline.datasets[key].append(value)

    modules = {name: ModuleType(name) for name in ("artiq.experiment", "artiq.coredevice.ad9910")}
    vars(modules["artiq.experiment"]).update(
        EnvExperiment=EnvExperiment,
        NumberValue=lambda default, *, precision, step, min: default,
        kernel=lambda method: method,
        at_mu=timeline.at_mu,
        now_mu=lambda: timeline.now,
    )
    modules["artiq.coredevice.ad9910"].PHASE_MODE_TRACKING = PHASE_MODE_TRACKING
    names, starts = {}, []
    with (
        patch.dict(sys.modules, modules),
        np.errstate(over="ignore"),
    ):  # int64 wraps, as on the core
        exec(compile(source, "experiment.py", "exec"), names)
        experiment = names["Schedule"]()
        shot = experiment.shot
        experiment.shot = lambda t0: (starts.append(t0), shot(t0))
        experiment.build()
        experiment.prepare()
        experiment.run()
    return timeline, starts[0], names
