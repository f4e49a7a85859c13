"""Solves and a study by hand, for `test_format2.py`.

Commit 960356a ran this file as a script, and so wrote `journals/format2.db` and its answers, `journals/format2.json`.
Never change a case or a source, and never write those two files anew.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path

JOURNAL = Path(__file__).resolve().parent / "journals" / "format2.db"
ANSWERS = JOURNAL.with_suffix(".json")
KEYS = ("status", "method", "feasible", "objective", "runs", "design")


def model(name, variables, goal, *lines, index=""):
    body = "\n".join([f'python "sims.py:{name}"', *lines, "response y", "response wait"])
    return f"{variables}\nsimulator {name}{index}(a, b{', load = s' if index else ''}) {{\n{body}\n}}\n{goal}\n"


WHOLE = "var a in 0..20\nvar b in 0..20"
CHEAPEST = "minimize 3 * a + 2 * b\nsubject to wait <= 6"
SOURCES = {
    "sims.py": """
        import random
        from pathlib import Path

        def bowl(a, b):
            tilt = float((Path(__file__).parent / "tilt.txt").read_text())
            return {"y": (a - 7) ** 2 + (b - 2) ** 2 + a * b * tilt, "wait": 30 / (1 + a) + 12 / (1 + b)}

        def noisy(a, b, seed):
            rng = random.Random(seed * 1000 + a * 30 + b)
            return {name: value + rng.gauss(0, 0.3) for name, value in bowl(a, b).items()}

        def loaded(a, b, load):
            return {name: value * (1 + load / 10) for name, value in bowl(a, b).items()}

        smooth = front = proved = bowl
        late = noisy
        """,
    "tilt.txt": "0.1",
    "rig.sh": 'echo "sway = $(( ($1 - 4) * ($1 - 4) ))"\n',
    "budget.sopt": model("bowl", WHOLE, "minimize y\nsubject to wait <= 7"),
    "converged.sopt": model("smooth", "var a in 0.0..20.0\nvar b in 0.0..20.0", "minimize y + 10"),
    "optimal.sopt": model("proved", "var a in 0..9\nvar b in 0..9", CHEAPEST),
    "front.sopt": model("front", WHOLE, "minimize height: y\nminimize delay: wait"),
    "scenarios.sopt": model(
        "loaded", WHOLE, "minimize a + b\nsubject to wait[s] <= 7 for s in 1..3", index="[s in 1..3]"
    ),
    "noisy.sopt": model("noisy", WHOLE, CHEAPEST, "stochastic"),
    "probability.sopt": model("late", WHOLE, "minimize a + b\nsubject to probability(wait > 6) <= 0.2", "stochastic"),
    "program.sopt": 'var n in 1..6\nsimulator rig(n) {\ncommand "sh rig.sh {{n}}"\nresponse sway\n}\nminimize sway\n',
    "lab.sopt": "var heat in 40..100 step 10\nsimulator bench(heat) {\nresponse gain\n}\nmaximize gain\n",
    "earlier.csv": "date,heat,gain\n2026-03-02,40,12.5\n2026-03-03,60,31\n2026-03-04,100,failed\n2026-03-05,90,7\n",
}
SOLVES = {
    "budget": "--budget 12",
    "converged": "",
    "optimal": "",
    "front": "--budget 15",
    "scenarios": "--budget 30",
    "noisy": "--budget 50",
    "probability": "--budget 90",
    "program": "",
}
BY_HAND = ["tell lab.sopt earlier.csv", "ask lab.sopt -n 3 --out next.csv", "try budget.sopt a=10 b=10"]


def write_sources():
    for name, text in SOURCES.items():
        Path(name).write_text(textwrap.dedent(text).lstrip("\n"), "utf-8")


def command(line):
    words = [sys.executable, "-m", "sopt", *line.split(), "--journal", "j.db"]
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode in (0, 1), done.stderr
    return done.stdout


if __name__ == "__main__":
    assert not JOURNAL.exists()
    os.chdir(tempfile.mkdtemp())
    write_sources()
    results = {name: json.loads(command(f"solve {name}.sopt --json {flags}")) for name, flags in SOLVES.items()}
    for line in BY_HAND:
        command(line)
    shutil.copy("j.db", JOURNAL)
    lines = [f'  "{name}": {json.dumps({key: result[key] for key in KEYS})}' for name, result in results.items()]
    ANSWERS.write_text("{\n" + ",\n".join(lines) + "\n}\n")
