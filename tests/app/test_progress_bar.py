"""The command's progress bar, in a pseudo-terminal."""

import json
import os
import re
import select
import signal
import subprocess
import sys
import time
from contextlib import suppress

import pytest

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")

MODEL = """
var x in 0..60 start 0
simulator bowl(x) {
  python "bowl.py:simulate"
  response height
}
minimize height
"""
# The third run lasts until the test has seen the bar.
SIMULATOR = """
import ctypes, itertools, os, time

calls = itertools.count(1)

def simulate(x):
    call = next(calls)
    print("python", call)
    os.write(1, b"half ")
    while call == 3 and not os.path.exists("seen"):
        time.sleep(0.02)
    os.system("echo child >&2")
    if call == 3:
        {}
    return (x - 41) ** 2 / (call != 2)
"""
FLOOD = 'text = b"flood\\n" * 50_000; ctypes.PyDLL(None).write(1, text, len(text))'  # with the interpreter's lock held


def run_in_terminal(folder, *flags, then="pass", wait_for="2/4 runs", interrupt=False, **environment):
    """The exit status, standard output, and all that reached the terminal."""
    (folder / "bowl.sopt").write_text(MODEL)
    (folder / "bowl.py").write_text(SIMULATOR.format(then))
    command = [sys.executable, "-m", "sopt", "solve", "bowl.sopt", "--method=genetic", "--budget=4", "--json", *flags]
    environment = os.environ | {"TERM": "xterm", "NO_COLOR": "", "PYTHONUTF8": "1"} | environment
    terminal, line = os.openpty()
    shown, deadline = b"", time.monotonic() + 120
    with subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=line) as process:
        os.close(line)
        try:
            with suppress(OSError):  # how Linux says that the terminal has no more writers
                while select.select([terminal], [], [], 60)[0] and (chunk := os.read(terminal, 1 << 16)):
                    shown += chunk
                    assert time.monotonic() < deadline
                    if wait_for and wait_for.encode() in shown:
                        wait_for = ""
                        process.send_signal(signal.SIGINT) if interrupt else (folder / "seen").touch()
            return process.wait(30), process.stdout.read(), shown.decode()
        finally:
            process.kill()
            os.close(terminal)


def left_on_screen(shown):
    lines, row, column = [""], 0, 0
    for code, text in re.findall(r"(\x1b\[[0-9;?]*[A-Za-z]|\r|\n)|([^\x1b\r\n]+)", shown):
        row += (code == "\n") - (code in ("\x1b[A", "\x1b[1A"))
        column *= code != "\r"
        if row == len(lines):
            lines.append("")
        if code == "\x1b[2K":
            lines[row] = ""
        if code == "\x1b[J":
            lines[row:] = [lines[row][:column]]
        lines[row] = lines[row][:column] + text + lines[row][column + len(text) :]
        column += len(text)
    return [line for line in lines if line]


def test_the_bar_tells_how_it_stands_and_leaves_only_the_simulators_prints(tmp_path):
    status, out, shown = run_in_terminal(tmp_path, then=FLOOD)
    assert (status, json.loads(out)["runs"]) == (0, 4)
    plain = re.sub(r"\x1b\[[0-9;]*m", "", shown)
    assert plain != shown
    assert re.search(r"█+░+  2/4 runs  \d+ s left  1 failed  [01] running\s+best so far: height \d+\s+x = \d", plain)
    lines = left_on_screen(shown)
    assert lines.count("flood") == 50_000
    assert [line for line in lines if line != "flood" and not line.startswith("run 2: the first failure")] == [
        line for call in range(1, 5) for line in (f"python {call}", "half child")
    ]


def test_no_color_and_an_interrupt(tmp_path):
    status, out, shown = run_in_terminal(tmp_path, interrupt=True, NO_COLOR="1", PYTHONIOENCODING="ascii")
    assert (status, json.loads(out)["status"]) == (130, "interrupted")
    assert "#." in shown and not re.search(r"\x1b\[[0-9;]*m", shown)
    assert not any("runs" in line for line in left_on_screen(shown))


def test_a_crash_says_where_it_happened(tmp_path):
    status, _, shown = run_in_terminal(tmp_path, then="ctypes.string_at(0)")
    assert status == -signal.SIGSEGV and re.search(r'bowl\.py", line \d+ in simulate', shown)


def test_quiet_shows_nothing_of_ours(tmp_path):
    *_, shown = run_in_terminal(tmp_path, "--quiet", wait_for="python 3")
    assert shown.split() == [word for call in "1234" for word in ("python", call, "half", "child")]
