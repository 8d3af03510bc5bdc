import numpy as np
import pytest
import qutip
from scipy.constants import atomic_mass, hbar

import trapctl as tc
from support import calcium
from trapctl.physics.crystal import normal_modes, recoil


def test_beryllium_and_magnesium_have_their_published_modes():
    modes = {x.name: x for x in normal_modes((12.26e6, 11.19e6, 2.69e6), 9.0121822, 23.985042)}
    published = {
        "x_in": 12.11,
        "x_out": 4.67,
        "y_in": 11.03,
        "y_out": 3.53,
        "z_out": 4.04,
        "z_in": 1.90,
    }
    assert {name: x.frequency / 1e6 for name, x in modes.items()} == pytest.approx(
        published, abs=0.012
    )
    assert (modes["z_in"].logic_share, modes["z_in"].molecule_share) == pytest.approx(
        (0.379, 0.926), abs=1e-3
    )


def test_equal_masses_have_the_textbook_modes_and_lamb_dicke_factors():
    device = calcium(molecule__mass="40 u", logic_ion__mass="40 u", modes="unset")
    assert device.mode("z_out").frequency == pytest.approx(3e6 * np.sqrt(3))
    assert device.mode("x_out").frequency == pytest.approx(np.sqrt(7.9e6**2 - 3e6**2))
    eta = 2 * np.pi / 729e-9 * 0.707 * np.sqrt(hbar / (2 * 80 * atomic_mass * 2 * np.pi * 3e6))
    assert device.mode("z_in").lamb_dicke["logic"] == pytest.approx(eta)


def test_measured_values_override_the_crystal(cah):
    assert (cah.mode().frequency, cah.mode().lamb_dicke["raman"]) == (5.164e6, 0.09)
    assert len(cah.modes) == 6


def test_a_crystal_that_leaves_the_axis_is_refused():
    with pytest.raises(tc.TrapctlError, match="unstable"):
        calcium(trap__x="2 MHz")


def test_recoil_is_the_displacement_operator():
    exact = qutip.displace(80, 0.3j).full()
    np.testing.assert_allclose(recoil(0.3, 6), exact[:6, :6] / exact[0, 0], atol=1e-12)


def test_calcium_is_read_about_as_well_as_it_was_measured(cah):
    assert 1.8e-4 / 2 < sum(cah.fluorescence().errors()) / 2 < 1.8e-4 * 2


def test_drawn_counts_err_as_often_as_computed():
    detector, count = (
        calcium(logic_ion__lifetime="2 ms", logic_ion__threshold=14).fluorescence(),
        200_000,
    )
    for dark, expected in zip((False, True), detector.errors(), strict=True):
        counts, _ = detector.draw(np.full(count, dark), np.random.default_rng(1))
        assert np.mean((counts < 14) != dark) == pytest.approx(
            expected, abs=4 * np.sqrt(expected / count)
        )
