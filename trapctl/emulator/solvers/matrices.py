"""Density matrices side by side, one for each clock, and the instant maps between them."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from trapctl.emulator.numerics.keys import numbered
from trapctl.emulator.numerics.operators import Operators, apply_terms, conjugated, pair_terms
from trapctl.emulator.plan.clocks import Clocks, Times
from trapctl.physics.arrays import Complexes, Flags, Integers, Reals

Built = TypeVar("Built")


@dataclass(slots=True, eq=False)
class Support:
    """The keys of the entries that may be nonzero, in the half of the matrix.

    A *lasting* one is sorted and is the only one with its keys, so that what is built for it serves
    every pass of a loop. Once small entries are dropped, supports never recur, and do not last.
    """

    keys: Integers
    lasting: bool = False
    built: dict[Hashable, Any] = field(default_factory=dict)

    def remembered(self, name: Hashable, build: Callable[[], Built]) -> Built:
        found: Built | None = self.built.get(name)
        if found is None:
            found = build()
            if self.lasting:
                self.built[name] = found
        return found


@dataclass(slots=True, eq=False)
class Matrices:
    support: Support
    values: Complexes  # a row for each key, and a column for each clock
    clocks: Clocks
    lags: tuple[Times, ...]  # for each clock: the ns by which the branches merged into it are later
    sizes: Reals | None = None  # to stand for the traces, of columns that are not states

    def holding(self, support: Support, values: Complexes) -> "Matrices":
        return Matrices(support, values, self.clocks, self.lags)

    def at(self, clocks: Clocks) -> "Matrices":
        return Matrices(self.support, self.values, clocks, self.lags)

    def select(self, keep: Flags) -> "Matrices":
        lags = tuple(lag for lag, kept in zip(self.lags, keep, strict=True) if kept)
        values = np.ascontiguousarray(self.values[:, keep])
        return Matrices(self.support, values, self.clocks.select(keep), lags)


class Supports:
    def __init__(self) -> None:
        self._lasting: dict[bytes, Support] = {}

    def holding(self, keys: Integers, lasting: bool) -> tuple[Support, Integers]:
        """The support of these keys, which may repeat, and the position of each in it."""
        different, positions = numbered(keys)
        if not lasting:
            return Support(different), positions
        order = np.argsort(different)
        different, ranks = different[order], np.empty_like(order)
        ranks[order] = np.arange(len(order))
        support = self._lasting.setdefault(different.tobytes(), Support(different, True))
        return support, ranks[positions]

    def apply(
        self, operators: Operators, support: Support, values: Complexes
    ) -> tuple[Support, Complexes]:
        """Σ KρK† for each column."""
        if not support.lasting and operators.dense_matrix is not None and len(support.keys):
            parts = (conjugated(operators.dense_matrix, support.keys, x) for x in values.T)
            return self.side_by_side([(Support(keys), x[:, None]) for keys, x in parts])

        def build() -> tuple[Support, Integers, Integers, Complexes]:
            reads, keys, factors = pair_terms(support.keys, True, *operators.arrays)
            end, feeds = self.holding(keys, support.lasting)
            return end, reads, feeds, factors

        end, *terms = support.remembered(operators, build)
        return end, apply_terms(*terms, len(end.keys), values)  # type: ignore[call-arg, arg-type]

    def side_by_side(self, parts: Sequence[tuple[Support, Complexes]]) -> tuple[Support, Complexes]:
        """All columns on one support."""
        if len(parts) == 1:
            return parts[0]
        supports = tuple(support for support, _ in parts)
        lasting = all(support.lasting for support in supports)

        def build() -> tuple[Support, Integers]:
            return self.holding(np.concatenate([support.keys for support in supports]), lasting)

        union, positions = supports[0].remembered(supports, build) if lasting else build()
        table = np.zeros((len(union.keys), sum(values.shape[1] for _, values in parts)), complex)
        row = column = 0
        for _, values in parts:
            rows, columns = values.shape
            table[positions[row : row + rows], column : column + columns] = values
            row, column = row + rows, column + columns
        return union, table
