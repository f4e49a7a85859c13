import pytest

from sopt.runtime.sources.parts import Source


def source_digests(simulator):
    return Source(simulator).digests()


def write_simulators(bench):
    bench.write("sim.py", "import helper\nraise RuntimeError('must not be run')")
    for name in ("helper.py", "unused.py", "deck.in", "lib/part", "mesh.dat", "out.txt", "deck", "pkg/__init__.py"):
        bench.write(name, "")
    bench.write("pkg/line.py", "from . import parts")
    bench.write("pkg/parts.py", "")
    return {
        "file": bench.function(),
        "module": bench.function(reference="pkg.line:f"),
        "program": bench.command(
            "python sim.py deck --mesh=mesh.dat out.txt", [("deck.in", "deck")], ["lib"], "out.txt"
        ),
    }


@pytest.mark.parametrize(
    ("kind", "watched"),
    [
        ("file", {"sim.py", "helper.py"}),
        ("module", {"pkg/line.py", "pkg/parts.py", "pkg/__init__.py"}),
        ("program", {"sim.py", "helper.py", "deck.in", "lib/part", "mesh.dat"}),
    ],
)
def test_exactly_the_sources_are_watched_wherever_they_are(bench, other_bench, kind, watched):
    simulator = write_simulators(bench)[kind]
    assert source_digests(simulator) == source_digests(write_simulators(other_bench)[kind])
    noticed = set()
    for file in filter(lambda path: path.is_file(), bench.folder.rglob("*")):
        before = source_digests(simulator)
        file.write_text(file.read_text() + "\n# edited")
        if source_digests(simulator) != before:
            noticed.add(file.relative_to(bench.folder).as_posix())
    assert noticed == watched


def test_only_files_that_a_run_might_write_are_marked(bench):
    names = source_digests(write_simulators(bench)["program"])
    assert {name for name in names if name.startswith("file:")} == {"file:sim.py", "file:mesh.dat"}


def test_the_command_counts_but_not_its_spacing(bench):
    assert source_digests(bench.command("sim -a")) == source_digests(bench.command("sim   -a"))
    assert source_digests(bench.command("sim -a")) != source_digests(bench.command("sim -b"))
