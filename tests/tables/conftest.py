import pytest

from sopt.compiler.tables import read_table


@pytest.fixture
def read(tmp_path):
    """Read a table from a file of this text or these bytes."""

    def read(contents, **options):
        path = tmp_path / "parts.csv"
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return read_table(path, shown_as="parts.csv", **options)

    return read


@pytest.fixture
def cells():
    """A table's cells by column name, once it is certain that none is faulty."""

    def cells(table):
        assert not [fault for column in table.columns for fault in column.faults.values()]
        return {column.name: list(column.cells) for column in table.columns}

    return cells
