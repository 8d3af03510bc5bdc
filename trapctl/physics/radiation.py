"""Electric-dipole rates in a thermal field."""

import math

from scipy.constants import c, epsilon_0, h, hbar, k


def einstein_a(frequency: float, dipole: float) -> float:
    """ω³d²/(3πε₀ħc³) in 1/s, for a frequency in Hz and a transition dipole in C·m."""
    return float((math.tau * frequency) ** 3 * dipole**2 / (3 * math.pi * epsilon_0 * hbar * c**3))


def photon_number(frequency: float, temperature: float) -> float:
    """Planck's mean occupation 1/(exp(hf/kT) − 1)."""
    if h * frequency > 700 * k * temperature:
        return 0.0
    return 1 / math.expm1(h * frequency / (k * temperature))


def boltzmann_factor(energy: float, temperature: float) -> float:
    """exp(−hf/kT) for an energy in Hz above the ground state."""
    if temperature == 0:
        return float(energy == 0)
    return math.exp(-h * energy / (k * temperature))
