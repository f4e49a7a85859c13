"""A plain number means the same wherever it is written."""

import pytest

import sopt
from sopt.common.numerals import parse_number, printed_number, written_numeral


@pytest.mark.parametrize(("text", "value"), [("12", 12), ("-0.25", -0.25), ("2.5e-3", 0.0025), ("+1E3", 1000)])
def test_all_readers_agree(text, value):
    assert parse_number(text) == printed_number(text) == float(written_numeral(text).read(".")) == value
    model = f'param p = 0\ntable t {{\nname, v\na, {text}\n}}\nvar x in 0..0\nminimize x + p + t["a"].v + ({text})'
    assert sopt.parse(model, params={"p": text}).solve().objective == pytest.approx(3 * value)


@pytest.mark.parametrize("text", ["", "1,200", "1__0", "1_", "1e", "1.2.3", "--1", "nan", "inf", "0x10", "1d3"])
def test_what_is_not_typed_as_a_number(text):
    assert parse_number(text) is None


def test_a_typed_whole_number_keeps_every_digit():
    assert parse_number("9_007_199_254_740_993") == 2**53 + 1
