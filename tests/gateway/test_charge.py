import pytest

from peerwatt.agent.gateway.measured import degrees, share_of_capacity


@pytest.mark.parametrize(
    ("payload", "unit", "share"),
    [
        (b"55", None, 0.55),
        (b"0", None, 0.0),
        (b" 55,5 %\r\n", "share", 0.555),
        (b"1", "percent", 0.01),
        (b"1", "share", 1.0),
        (b"100.6", None, 1.0),
        (b"4.2 kWh", None, 0.42),
        (b"4.2", "kwh", 0.42),
        (b'"61"', None, 0.61),
        (b'{"voltage": 52, "SoC": 80}', None, 0.8),
        (b'{"value": "0.3"}', "share", 0.3),
        ("55\r\n".encode("utf-16"), None, 0.55),
        ("55\u00a0%".encode("utf-8-sig"), None, 0.55),
    ],
)
def test_readings_as_devices_write_them(payload, unit, share):
    assert share_of_capacity(payload, unit, 10) == pytest.approx(share)


@pytest.mark.parametrize(
    ("payload", "unit", "cure"),
    [
        (b"0.55", None, "Set soc_unit"),
        (b"55", "share", "outside 0 to 1"),
        (b"5500", None, "outside 0 to 100"),
        (b"-20", None, "outside"),
        (b"1e999", None, "outside"),
        (b"unavailable", None, "no state of charge"),
        (b"nan", None, "no state of charge"),
        (b"", None, "no state of charge"),
        (b'{"voltage": 52}', None, "under one of soc"),
        (b"5" * 5000, None, "longer than"),
    ],
)
def test_a_doubtful_reading_is_refused(payload, unit, cure):
    with pytest.raises(ValueError, match=cure):
        share_of_capacity(payload, unit, 10)


def test_a_temperature_is_in_celsius_unless_it_says_otherwise():
    assert [degrees(text.encode()) for text in ("55,5", "21 °C", "122 °F")] == pytest.approx([55.5, 21, 50])
    with pytest.raises(ValueError, match="its unit"):
        degrees(b"122")
