"""How late it is in each branch or shot."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trapctl.physics.arrays import Flags, Integers, Reals

_MOST_TIMES = 1000
_FINE, _COARSE = 0.02, 0.05  # standard deviations: the width of a bin in the middle


@dataclass(slots=True, eq=False)
class Clocks:
    """In ns since the start of the shot: the present, and the marks that have been set."""

    time: Integers
    marks: dict[str, Integers]

    def __len__(self) -> int:
        return len(self.time)

    def later(self, duration_ns: int) -> "Clocks":
        return Clocks(self.time + duration_ns, self.marks)

    def marked(self, name: str) -> "Clocks":
        return Clocks(self.time, self.marks | {name: self.time})

    def select(self, keep: Flags | Integers) -> "Clocks":
        return Clocks(self.time[keep], {name: times[keep] for name, times in self.marks.items()})

    @classmethod
    def at_start(cls, count: int) -> "Clocks":
        return cls(np.zeros(count, np.int64), {})

    @classmethod
    def joined(cls, parts: Sequence["Clocks"], marks: frozenset[str]) -> "Clocks":
        """With only these marks."""
        return cls(
            np.concatenate([part.time for part in parts]),
            {x: np.concatenate([p.marks.get(x, 0 * p.time) for p in parts]) for x in sorted(marks)},
        )


@dataclass(frozen=True, eq=False)
class Times:
    """A distribution of times. That of a matrix which is no state has weights of either sign."""

    values: Reals
    probabilities: Reals

    @property
    def mean(self) -> float:
        return float(self.values @ self.probabilities)

    @property
    def variance(self) -> float:
        return float((self.values - self.mean) ** 2 @ self.probabilities)

    @classmethod
    def mixed(cls, parts: Sequence[tuple["Times", float, float]]) -> "Times":
        """From distributions, each with a time to add to it and a weight."""
        if len(parts) == 1 and len((only := parts[0][0]).values) <= _MOST_TIMES:
            return cls(only.values + parts[0][1], only.probabilities)
        total = sum(weight for *_, weight in parts) or 1e-300
        mixture = cls(
            np.concatenate([times.values + delay for times, delay, _ in parts]),
            np.concatenate([times.probabilities * (weight / total) for times, _, weight in parts]),
        )
        return mixture.binned() if len(mixture.values) > _MOST_TIMES else mixture

    def then(self, other: "Times") -> "Times":
        """Of the sum of two independent times."""
        a, b = self, other
        if len(a.values) * len(b.values) > 10 * _MOST_TIMES:
            a, b = (x.binned(_COARSE) if len(x.values) > 100 else x for x in (a, b))
        sums = np.add.outer(a.values, b.values).ravel()
        chances = np.outer(a.probabilities, b.probabilities).ravel()
        both = Times(sums, chances / chances.sum())
        both = both.distinct() if a is self and b is other else both
        return both.binned() if len(both.values) > _MOST_TIMES else both

    def distinct(self) -> "Times":
        """In order, and each once."""
        if len(self.values) == 1:
            return Times(self.values.copy(), self.probabilities.copy())
        values, which = np.unique(self.values, return_inverse=True)
        return Times(values, np.asarray(np.bincount(which, self.probabilities), float))

    def repeated(self, count: int) -> "Times":
        """Of the sum of so many independent times. With rare long ones that is far from Gaussian."""
        if count == 0:
            return NO_TIME
        half = self.repeated(count // 2)
        return half.then(half).then(self) if count % 2 else half.then(half)

    def binned(self, width: float = _FINE) -> "Times":
        """With neighbouring times replaced by their mean. The bins widen away from the middle."""
        scale = abs(self.variance) ** 0.5 or 1.0
        position = np.arcsinh((self.values - self.mean) / scale).clip(-8, 8)
        bins = ((position + 8) / width).astype(int)
        weights = np.asarray(np.bincount(bins, self.probabilities), float)
        used = weights != 0
        return Times(
            np.bincount(bins, self.probabilities * self.values)[used] / weights[used], weights[used]
        )


NO_TIME = Times(np.zeros(1), np.ones(1))
