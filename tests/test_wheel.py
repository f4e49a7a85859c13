"""The wheel holds everything, and works away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_an_installed_wheel_copies_out_an_example_solves_it_and_writes_its_report(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__", "tests"))
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "--no-build-isolation", "-w", tmp_path, source], check=True)
    subprocess.run([*pip, "install", "--no-deps", "--target", site, *tmp_path.glob("*.whl")], check=True)
    shutil.rmtree(source)
    assert {path.name.split("-")[0] for path in site.iterdir()} == {"bin", "sopt", "sopt_lang"}
    for readme in ROOT.glob("examples/*/README.md"):
        wanted = {path.name for path in readme.parent.iterdir() if path.is_file() and ".runs" not in path.name}
        assert wanted <= {path.name for path in (site / "sopt/examples" / readme.parent.name).iterdir()}

    def sopt(*words):
        # -S keeps the editable install out of reach; the dependencies come by PYTHONPATH.
        paths = os.pathsep.join([str(site), sysconfig.get_path("purelib")])
        command = [sys.executable, "-S", site / "bin/sopt", *words]
        environment = os.environ | {"PYTHONPATH": paths}
        return subprocess.run(command, cwd=tmp_path, env=environment, check=True, stdout=subprocess.PIPE).stdout

    sopt("example", "flow_line", "demo")
    result = json.loads(sopt("solve", "demo/line.sopt", "--json", "--report", "line.html"))
    assert (result["objective"], result["feasible"]) == (3120, True)
    assert result["design"] == {"machines": {"saw": 6, "drill": 3, "mill": 5, "paint": 6}}
    assert "3120" in (tmp_path / "line.html").read_text("utf-8")
