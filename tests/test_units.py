import math

import pytest
from scipy import constants

import trapctl as tc
from trapctl import units
from trapctl import units as u


@pytest.mark.parametrize(
    ("dimension", "value", "texts"),
    [
        (
            u.FIELD,
            3.57e-4,
            [
                "3.57 G",
                "357 uT",
                "357 \u00b5T",
                "357 \u03bcT",
                "0,357 mT",
                "3.57 gauss",
                "3.57e-4",
                "357\u00a0µT",
            ],
        ),
        (
            u.FREQUENCY,
            4.7533 * 29979245800,
            ["4.7533 cm-1", "4.7533 cm^-1", "4.7533 cm⁻¹", "4.7533 1/cm"],
        ),
        (
            u.FREQUENCY,
            5e3,
            [
                "2π × 5 kHz",
                "2*pi*5 kHz",
                "2pi x 5 kHz",
                "5 khz",
                "5 KHZ",
                "5 000 Hz",
                "0.005MHz",
                "5 kHz * 2π",
            ],
        ),
        (u.FREQUENCY, 500 / math.tau, ["500 rad/s", "0.5 krad/s"]),
        (u.FREQUENCY, -1500, ["−1.5 kHz", "-1,5 kHz", "–1,500.0 Hz"]),
        (
            u.RATE,
            10,
            ["10 /s", "10/s", "10 1/s", "10 s^-1", "10 s-1", "10 Hz", "10 quanta/s", "0.01 /ms"],
        ),
        (u.TEMPERATURE, 293.15, ["20 °C", "20°C", "20 ℃", "293.15 K", "293.15 k"]),
        (u.DIPOLE, 5.31 * 3.33564095e-30, ["5.31 D", "5.31 debye", "5.31 Debye"]),
        (u.TIME, 0.05, ["50 ms", "50ms", "50 MS", "50000 µs", ".05 s"]),
        (u.ANGLE, math.pi / 2, ["90 deg", "90°", "pi/2", "π/2", "0.5 pi"]),
        (u.NUMBER, 0.5, ["1/2", "½", "50 %", "0,5"]),
    ],
)
def test_quantities_read_as_physicists_mean_them(dimension, value, texts):
    assert {text: u.parse_quantity(text, dimension) for text in texts} == pytest.approx(
        dict.fromkeys(texts, value), rel=1e-8, abs=0
    )


def test_without_a_dimension_the_unit_tells_it():
    assert [
        u.parse_quantity(x) for x in ("500 rad/s", "2*pi*5 kHz", "3 G", "2 /ms")
    ] == pytest.approx([500 / math.tau, 5e3, 3e-4, 2e3])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1,500 kHz", "1.500 or 1500"),
        ("5 mhz", "mHz or MHz"),
        ("500 /s", "Hz or rad/s"),
        ("5 ms", "not a frequency"),
        ("1.2.3 Hz", "no readable number"),
        ("nan", "not a quantity"),
        ("1e999 Hz", "not finite"),
        ("9**9**9 Hz", "not a frequency"),
        ("1/0", "not finite"),
        (True, "not a quantity"),
        ("2π × 500 rad/s", "2π twice"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused(text, words):
    with pytest.raises(tc.TrapctlError, match=words):
        u.parse_quantity(text, u.FREQUENCY)


@pytest.mark.parametrize(
    ("text", "dimension", "si"),
    [
        ("3 V/cm", units.ELECTRIC_FIELD, 300),
        ("2 kV m⁻¹", units.ELECTRIC_FIELD, 2000),
        ("1 V/mm²", units.GRADIENT, 1e6),
        ("1 e a0^2", units.QUADRUPOLE, 4.4865515e-40),
        ("1 ea₀²", units.QUADRUPOLE, 4.4865515e-40),
        ("1 D·Å", units.QUADRUPOLE, 3.335641e-40),
        ("2e-40 C m2", units.QUADRUPOLE, 2e-40),
        ("2e-40 C m²/V", units.POLARIZABILITY, 2e-40),
        ("0.14818471 Å^3", units.POLARIZABILITY, 1.6487773e-41),
        ("1×10⁻¹¹ mbar", units.PRESSURE, 1e-9),
        ("760 Torr", units.PRESSURE, 101325),
        ("1 mW/cm^2", units.INTENSITY, 10),
        ("10³ Hz", units.FREQUENCY, 1000),
    ],
)
def test_electrical_units_and_powers_are_read(text, dimension, si):
    assert units.parse_quantity(text, dimension) / si == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize(
    ("dimension", "name"),
    [
        (units.DIPOLE, "atomic unit of electric dipole mom."),
        (units.ELECTRIC_FIELD, "atomic unit of electric field"),
        (units.GRADIENT, "atomic unit of electric field gradient"),
        (units.QUADRUPOLE, "atomic unit of electric quadrupole mom."),
        (units.POLARIZABILITY, "atomic unit of electric polarizability"),
        (units.FIELD, "atomic unit of mag. flux density"),
        (units.TIME, "atomic unit of time"),
        (units.MASS, "atomic unit of mass"),
        (units.FREQUENCY, "hartree-hertz relationship"),
        (units.TEMPERATURE, "hartree-kelvin relationship"),
    ],
)
def test_an_atomic_unit_is_that_of_the_dimension_asked_for(dimension, name):
    assert units.parse_quantity("2 a.u.", dimension) / constants.value(name) == pytest.approx(2)


def test_the_everyday_units_are_those_of_pint():
    for (dimension, unit), factor in units._EVERYDAY.items():
        if unit:
            assert factor == pytest.approx(units._by_pint(1.0, unit, dimension), rel=1e-15, abs=0)
