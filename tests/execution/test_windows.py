"""The rules for Windows, as far as another system can test them."""

import pickle
import shutil
from pathlib import PureWindowsPath

import pytest

from sopt.compiler.simulator import RunFailed
from sopt.runtime.execution import processes
from sopt.runtime.execution.programs import executables
from sopt.runtime.execution.programs.command import Command
from sopt.runtime.execution.python.function import Function
from sopt.runtime.execution.python.pickling import result_of
from sopt.runtime.execution.runners.bundle import Bundle
from sopt.runtime.execution.runners.task import Task
from sopt.runtime.sources import files


@pytest.fixture
def windows(bench, monkeypatch):
    monkeypatch.setattr(executables, "WINDOWS", True)
    monkeypatch.setenv("PATHEXT", ".EXE;.BAT")
    monkeypatch.setenv("COMSPEC", "cmd.exe")
    monkeypatch.setenv("PATH", str(bench.folder))
    for name in ("fea.bat", "mesh.exe", "notes.txt"):
        bench.write(name, "").chmod(0o755)
    return bench


def test_a_program_is_found_without_its_ending(windows):
    batch = str(windows.folder / "fea.bat")
    assert [executables.find_executable(name) for name in ("fea", "fea.bat", batch[:-4])] == [batch] * 3
    assert executables.find_executable("notes.txt") is None
    assert executables.command_line(["mesh", "a&b"]) == [str(windows.folder / "mesh.exe"), "a&b"]


def test_a_batch_file_gets_each_value_as_text(windows):
    line = executables.command_line(["fea", "1.5", "R&D", "a>b", "", "--x=1"])
    assert line == f'"cmd.exe" /d /v:off /s /c ""{windows.folder}/fea.bat" 1.5 "R&D" "a>b" "" "--x=1""'
    for word in ("%PATH%", 'a"b', "a\nb"):
        with pytest.raises(RunFailed, match="template"):
            executables.command_line(["fea", word])


def test_a_task_from_windows_runs_on_another_system(bench, monkeypatch):
    bench.write("lib/ten", "10")
    bench.write("sim", "#!/bin/sh\necho $(($(cat lib/ten) + $1))")
    simulator = bench.command("./sim {{x}}", copies=["lib/ten"])
    with monkeypatch.context() as patched:
        patched.setattr(files, "_PURE_PATH", PureWindowsPath)
        bundles = Bundle(Command(simulator)), Bundle(Function(bench.function(), lambda x: -x))
        sent = pickle.dumps([Task(bundle, 1, {"x": 2}, "stop") for bundle in bundles])
    assert b"PosixPath" not in sent and b"PureWindowsPath" in sent
    shutil.rmtree(bench.folder)
    assert [result_of(task()).reading.values for task in pickle.loads(sent)] == [{"y": 12}, {"y": -2}]


def test_a_crash_is_described_by_its_windows_status():
    assert processes.describe_exit(3221225477) == "crashed with the Windows status 0xC0000005"
