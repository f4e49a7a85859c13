"""A model and a result as tables, in a notebook and in plain text."""

from xml.etree import ElementTree

import sopt
from sopt.terminal.layout import columns

MODEL = """
var size in 1..3
var finish in {"<b>$5 & up$</b>", "plain"}
simulator press(size, finish) {
  response strength
}
minimize cost: 10 * size
subject to strong: strength >= 2.5
"""


def press(size, finish):
    return size + (finish != "plain")


def rows_of(html):
    return [[cell.text or "" for cell in row] for row in ElementTree.fromstring(html).iter("tr")]


def test_a_model_shows_as_tables():
    rows = rows_of(sopt.parse(MODEL)._repr_html_())
    assert ["finish", '{"<b>$5 & up$</b>", "plain"}', "2 levels"] in rows
    assert ["strong", "strength >= 2.5", "simulated"] in rows


def test_a_result_shows_as_tables_and_says_what_it_prints():
    result = sopt.parse(MODEL).solve("local", simulators={"press": press})
    rows = rows_of(result._repr_html_())
    assert ["finish", "<b>$5 & up$</b>"] in rows
    assert ["cost", "20", "(minimize)"] in rows
    assert ["strong", "strength >= 2.5", "holds", "margin 0.5"] in rows
    assert all(cell in str(result) for row in rows for cell in row)


def test_a_result_without_a_design_says_why():
    result = sopt.parse("var a in 1..9\nminimize a\nsubject to low: a < 3\nsubject to high: a > 5").solve()
    assert ["These constraints cannot hold together: low, high."] in rows_of(result._repr_html_())


def test_going_on_is_offered_only_with_a_journal(tmp_path):
    kept, lost = (
        sopt.parse(MODEL).solve("local", 1, simulators={"press": press}, journal=journal)
        for journal in (tmp_path / "runs.db", None)
    )
    assert "goes on from here" in str(kept)
    assert "goes on from here" not in str(lost)


def test_columns_line_up_by_their_width_on_screen():
    assert columns([("機械", "1"), ("abcde", "\x1b[2")], indent=0) == ["機械   1", "abcde  \\x1b[2"]
