import pytest

from service.formats.units import conversion, kind_of


@pytest.mark.parametrize(
    ("source", "target", "reading", "expected"),
    [
        *(
            (spelling, "K", 12, 285.15)
            for spelling in ("degC", "°C", "℃", "Deg C", "degree_C", "C")
        ),
        ("degrees Fahrenheit", "Celsius", 212, 100),
        ("0.1 degC", "K", 120, 285.15),
        ("degC d-1", "K/h", 24, 1),
        ("mb", "Pa", 1000, 1e5),
        ("in Hg", "hPa", 29.92126, 1013.25),
        ("kg m-2 s-1", "g/(cm^2 h)", 1, 360),
        ("m³ s⁻¹", "ls-1", 2, 2000),
        ("cfs", "m3/s", 1, 0.3048**3),
        ("cubic feet per second", "cfs", 7, 7),
        ("kts", "M/S", 3600, 1852),
        ("Feet", "metres", 1, 0.3048),
        ("µg/m3", "mg m**-3", 1000, 1),
        ("%", "1", 50, 0.5),
        ("radians", "degrees_north", 3.14159265, 180),
        ("PSU", "psu", 35, 35),
    ],
)
def test_a_reading_is_converted(source, target, reading, expected):
    found = conversion(source, target)
    assert found.scale * reading + found.shift == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    "pair",
    [
        ("m", "hPa"),
        ("degree", "1"),
        ("degree", "degC"),
        ("m NAP", "m"),
        ("dB", "1"),
        ("9**9**9", "1"),
    ],
    ids=str,
)
def test_what_measures_another_thing_or_is_unknown_is_not_converted(pair):
    assert conversion(*pair) is None


def test_a_unit_says_what_it_measures():
    kinds = {"km": "length", "dbar": "pressure", "rad": "angle", "degF": "temperature"}
    kinds |= {"1": "number", "m s-1": "other", "sigma_level": None, "": None}
    assert {unit: kind_of(unit) for unit in kinds} == kinds
