"""A variable that a format rounds is searched where the program can see it."""

import json

import pytest

import sopt
from sopt.compiler.compile import compile_model


def model(variables, words, inputs="t", goal="minimize y"):
    return f'{variables}\nsimulator s({inputs}) {{\ncommand "sh s.sh {words}"\nresponse y\n}}\n{goal}'


@pytest.mark.parametrize(
    ("variables", "words", "inputs", "domain"),
    [
        ("var t in 0.0015..0.02", "{{t:.3f}}", "t", "0.002..0.02 step 0.001"),
        ("var t in 0.0..1.0", "{{t:>9.1f}} {{t:.2f}}", "t", "0.0..1.0 step 0.01"),
        ("var t in 0.0..1.0", "{{t:.1f}} {{t}}", "t", "0.0..1.0"),
        ("var t in 0.0..1.0", "{{t:.1f}} {{u}}", "t, u = t ** 2", "0.0..1.0"),
        ("var t in 0.0..1.0", "{{t:.0%}}", "t", "0.0..1.0 step 0.01"),
        ("var t in 0.0..1.0", "{{mm:.0f}}", "mm = 1000 * t", "0.0..1.0 step 0.001"),
        ("var t in 0.0..1.0", "{{r:.1f}}", "r = t / 2", "0.0..1.0 step 0.2"),
        ("var t in 0.0..1.0 step 0.05", "{{t:.1f}}", "t", "0.0..1.0 step 0.1"),
        ("var t in 0.0..1.0 step 0.25", "{{t:.3f}}", "t", "0.0..1.0 step 0.25"),
        ("var t in 0.8..30.0", "{{t:.0e}}", "t", "{0.8, 0.9, 1.0, 2.0, ..., 30.0}"),
        ("var t[i in 1..2] in 0.0..1.0", "{{t[1]:.1f}} {{t[2]}}", "t", "0.0..1.0 step 0.1"),
        ("var t in 0.0..1.0 when on\nvar on in bool", "{{t:.1f}}", "t", "0.0..1.0 step 0.1"),
    ],
)
def test_the_domain_is_what_the_program_can_see(variables, words, inputs, domain):
    assert compile_model(model(variables, words, inputs)).variables[0].domain.describe() == domain


@pytest.mark.parametrize("spec", [".2f", "f", ".9f", ".2e", "e", "g", ".4"])
@pytest.mark.parametrize("domain", ["-3.14159265..70.0", "0.0123456789..900.0", "0.0123456789..900.0 log"])
def test_every_level_reaches_the_program_as_it_is(domain, spec):
    levels = compile_model(model(f"var t in {domain}", f"{{{{t:{spec}}}}}")).variables[0].domain
    for level in {0, 1, levels.size - 1, *(levels.size * share // 97 for share in range(97))}:
        assert float(format(levels.value(level), spec)) == levels.value(level)


def test_levels_that_the_format_would_falsify_are_refused():
    with pytest.raises(sopt.ModelError, match=r"would give the program 0\.12 where t is 0\.125"):
        sopt.parse(model("var t in {0.125, 0.25, 0.375}", "{{t:.2f}}"))


@pytest.fixture
def plate(desk):
    desk.write("m.sopt", model("var t in 0.001..0.02 start 0.0123", "deck", goal="minimize t\nsubject to y <= 145"))
    desk.edit("m.sopt", "response", 'template "deck.in" as "deck"\nresponse')
    desk.write("deck.in", "{{t:.3f}}")
    desk.write("s.sh", "awk '{ print 1 / $1 }' $1")
    return desk


def test_the_answer_holds_at_the_value_that_is_printed(plate):
    assert json.loads(plate("try m.sopt t=0.0088 --json").out)["design"] == {"t": 0.009}
    result = plate.solve("--method anneal")
    assert (result["status"], result["design"]) == ("optimal", {"t": 0.007})


def test_a_solve_that_recorded_unrounded_values_stays_finished_and_becomes_true(plate, monkeypatch):
    with monkeypatch.context() as patched:
        patched.setattr("sopt.compiler.compile.roundings_of", lambda problem: {})
        before = plate.solve("--method local --budget 25")
    result = plate.solve("--method local --budget 25")
    assert (result["new_runs"], result["design"]) == (0, {"t": round(before["design"]["t"], 3)})
    assert result["feasible"] and 1 / result["design"]["t"] <= 145


@pytest.mark.parametrize("spec", [".2f", "f", "g"])
def test_a_mixture_still_adds_up(desk, spec):
    words = " ".join(f"{{{{t[{i}]:{spec}}}}}" for i in (1, 2, 3))
    desk.write("m.sopt", model("var t[i in 1..3] in 0.0..1.0\nsubject to sum(t) == 1", words))
    desk.write("s.sh", 'awk "BEGIN { print ($1 - 0.2)^2 + ($2 - 0.5)^2 }"')
    assert desk.solve("--budget 8")["runs"] == 8
    for run in desk.runs():
        assert sum(float(format(float(run[f"t[{i}]"]), spec)) for i in (1, 2, 3)) == pytest.approx(1, abs=1e-12)
