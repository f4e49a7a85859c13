"""Whatever is typed, the answer is a model that works or a located `ModelError`."""

import random
import re
from pathlib import Path

import numpy as np
import pytest

import sopt
from sopt.backends.space import Space
from sopt.compiler.compile import compile_model
from sopt.compiler.fingerprint import fingerprint
from sopt.terminal.overview import overview_text

MODELS = [
    re.sub(r"(?m)^#.*\n| +# error.*", "", path.read_text(encoding="utf-8"))
    for path in sorted(Path(__file__).parent.glob("*/*.sopt"))
    if path.parent.name == "results" or path.stem in ("types", "domains", "simulators")
]
PIECES = re.compile(r'"[^"\n]*"|\w+|\.\.|[<>=!*/]+|\s+|.')
ODDITIES = [
    "{}",
    "1e308",
    "-1",
    "0",
    "0.0",
    '""',
    "true",
    "bool",
    "1..0",
    "2**64",
    "\0",
    "\ud800",
    "\t",
    "²",
    "\n",
    "()",
]


def mutated(rng):
    pieces = PIECES.findall(rng.choice(MODELS))
    for _ in range(rng.choice([1, 1, 1, 2, 4])):
        at, kind = rng.randrange(len(pieces)), rng.random()
        words = [index for index, piece in enumerate(pieces) if piece[:1].isalnum() or piece[:1] == '"']
        if kind < 0.55:  # one word for another mostly parses, and so reaches the compiler
            pieces[rng.choice(words)] = pieces[rng.choice(words)] if kind < 0.35 else rng.choice(ODDITIES)
        elif kind < 0.75:
            pieces.insert(at, rng.choice(pieces + ODDITIES))
        elif kind < 0.97:
            pieces[at] = ""
        else:
            return "".join(pieces[:at])
    return "".join(pieces)


def compiles(text):
    try:
        problem = compile_model(text)
    except sopt.ModelError as error:
        lines = text.split("\n")
        assert error.diagnostics
        for diagnostic in error.diagnostics:
            assert 1 <= diagnostic.column <= len(lines[diagnostic.line - 1]) + 1
        str(error).encode()
        return False
    space = Space(problem.variables, problem.explicit_constraints)
    fingerprint(problem)
    if space.size < 20_000:
        overview_text(problem, space)
        for design in space.sample(2, np.random.default_rng(0)).tolist():
            assert space.allows(design)
            for box in problem.simulators:
                assert space.conditionals or "null" not in box.inputs.signature(design)
    return True


@pytest.mark.parametrize("seed", range(4))
def test_a_mutated_model_compiles_or_is_refused(seed):
    rng = random.Random(seed)
    outcomes = set()
    for _ in range(300):
        text = mutated(rng)
        try:
            outcomes.add(compiles(text))
        except Exception as error:
            error.add_note(text.encode(errors="replace").decode())
            raise
    assert outcomes == {True, False}


def test_layout_and_comments_change_nothing():
    rng = random.Random(0)
    plain = "var x in 0..9\nvar y in {1,2.5}\nminimize max(x*y,3)-x\nsubject to x+y<=7 and x>=1"
    gaps = ["", " ", "\t", "\u00a0", "\n", "  # note\n\n  "]
    for _ in range(50):
        spread = re.sub(r"\.\.|[<>]=|[-+*,({]|and", lambda match: match[0] + " " + rng.choice(gaps), plain)
        assert fingerprint(compile_model(spread)) == fingerprint(compile_model(plain))
