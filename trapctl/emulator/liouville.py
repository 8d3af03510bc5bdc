"""The Lindblad generator on just those entries of the density matrix that can become nonzero.

The entry ρ[i, j] has the key i × size + j. The generator on all entries is never formed.
"""

from dataclasses import dataclass

import numpy as np

from trapctl.emulator.dynamics import Dynamics, expand
from trapctl.errors import TrapctlError
from trapctl.physics.arrays import Complexes, Integers, Reals

MAX_ENTRIES = 4_000_000


@dataclass(frozen=True)
class Terms:
    """Off-diagonal terms of the generator, as positions in a sorted list of keys."""

    row: Integers
    column: Integers
    value: Complexes
    windings: Reals  # as Dynamics.windings


def across(values: Reals, keys: Integers) -> Reals:
    """values[i] − values[j] for each entry."""
    i, j = np.divmod(keys, len(values))
    return np.asarray(values[i] - values[j])


def mirror(keys: Integers, size: int) -> Integers:
    """The position of ρ[j, i] for each ρ[i, j]."""
    i, j = np.divmod(keys, size)
    return np.searchsorted(keys, j * size + i)


def reach(dynamics: Dynamics, keys: Integers) -> Integers:
    """All entries that these can feed, sorted. Like ρ, `keys` must be symmetric."""
    size, known, fresh = dynamics.size, keys, keys
    while len(fresh):
        driven = _driven(dynamics, fresh)[0]
        found = np.concatenate([driven, driven % size * size + driven // size, _jumped(dynamics, fresh)[0]])
        found = distinct(found)
        fresh = found[known[np.searchsorted(known, found) % len(known)] != found]
        known = np.sort(np.concatenate([known, fresh]), kind="stable")
        if len(known) > MAX_ENTRIES:
            raise TrapctlError(
                f"a density matrix of {size:,} states would have over {MAX_ENTRIES:,} nonzero "
                "entries, which is the limit. Lower molecule.j_max or motion.fock_levels, use "
                "fewer modes or --model resonant, or sample with --shots."
            )
    return known


def distinct(keys: Integers) -> Integers:
    """np.unique, which is several times slower on integers."""
    keys = np.sort(keys)
    return keys[np.r_[True, keys[1:] != keys[:-1]]] if len(keys) else keys


def _driven(dynamics: Dynamics, keys: Integers) -> tuple[Integers, Integers, Integers]:
    """Where Hρ leads: the keys, the positions that they come from, and the couplings."""
    i, j = np.divmod(keys, dynamics.size)
    source, coupling = expand(dynamics.column_starts, i)
    return dynamics.hermitian.row[coupling] * dynamics.size + j[source], source, coupling


def _jumped(dynamics: Dynamics, keys: Integers) -> tuple[Integers, Integers, Reals]:
    """Where CρC† leads: the keys, the positions that they come from, and the rates."""
    jumps, (i, j) = dynamics.jumps, np.divmod(keys, dynamics.size)
    rates = jumps.amplitude[:, i] * jumps.amplitude[:, j]
    kind, source = np.nonzero((rates != 0) & (jumps.group[:, i] == jumps.group[:, j]))
    targets = jumps.target[kind, i[source]] * dynamics.size + jumps.target[kind, j[source]]
    return targets, source, rates[kind, source]


def drive_terms(dynamics: Dynamics, keys: Integers) -> Terms:
    """−i[H, ρ]. The second half of the commutator is the mirror image of the first."""
    targets, column, coupling = _driven(dynamics, keys)
    row, flip = np.searchsorted(keys, targets), mirror(keys, dynamics.size)
    value, windings = -1j * dynamics.hermitian.amplitude[coupling], dynamics.windings[coupling]
    return Terms(
        np.r_[row, flip[row]],
        np.r_[column, flip[column]],
        np.r_[value, value.conj()],
        np.concatenate([windings, -windings]),
    )


def jump_terms(dynamics: Dynamics, keys: Integers) -> Terms:
    """Σ CρC†. A term oscillates at the difference of its two photons' frequencies."""
    targets, column, rates = _jumped(dynamics, keys)
    row = np.searchsorted(keys, targets)
    windings = np.zeros((len(row), dynamics.windings.shape[1]))
    for k, energies in enumerate((dynamics.frame + dynamics.drift, dynamics.frame)):
        bohr = across(energies, keys)
        windings[:, k] = bohr[column] - bohr[row]
    return Terms(row, column, rates + 0j, windings)


def decay(dynamics: Dynamics, keys: Integers) -> Reals:
    """The diagonal of the generator, from −½{C†C, ρ}."""
    i, j = np.divmod(keys, dynamics.size)
    return np.asarray(-(dynamics.jumps.rates[i] + dynamics.jumps.rates[j]) / 2)
