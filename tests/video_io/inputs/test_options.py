from fractions import Fraction

import pytest

from core.choices import Scan
from core.errors import InputError
from video_io.inputs.options import InputOptions, parse_rate


@pytest.mark.parametrize(
    ("text", "rate"),
    [
        ("25", 25),
        (12.5, Fraction(25, 2)),
        ("29.97", Fraction(30000, 1001)),
        (23.976, Fraction(24000, 1001)),
        ("60000/1001", Fraction(60000, 1001)),
    ],
)
def test_rates(text, rate):
    assert parse_rate(text) == rate


@pytest.mark.parametrize(
    "given",
    [
        {"size": "720"},
        {"size": "0x0"},
        {"rate": "0"},
        {"rate": "1/0"},
        {"rate": "nan"},
        {"rate": -1},
        {"scan": "top"},
        {"range": "tv"},
    ],
)
def test_a_bad_option_is_named(given):
    with pytest.raises(InputError, match=next(iter(given))):
        InputOptions(**given)


def test_plain_words_become_choices():
    assert InputOptions(scan="tff").scan is Scan.TOP_FIRST
