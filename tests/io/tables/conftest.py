import pickle

import pyarrow as pa
import pytest

from fcscore.io.sources import SourceFile
from fcscore.io.tables.base import ReadOptions
from fcscore.io.tables.opening import open_table


class Contents:
    """All that a table delivers, with each piece sent through pickle as a cluster would."""

    def __init__(self, table, labels=None, numbers=None):
        if numbers is None:
            numbers = [name for name, kind in table.types.items() if kind in ("float", "list")]
        if labels is None:
            labels = [name for name in table.types if name not in numbers]
        self.table = table
        samples = {name: table.sample_column(name).to_pylist() for name in labels[:3]}
        self.pieces = [pickle.loads(pickle.dumps(piece)) for piece in table.pieces(labels, numbers)]
        self.batches = [batch for piece in self.pieces for batch in piece.read()]
        self.warnings = list(dict.fromkeys(w for batch in self.batches for w in batch.warnings))
        self.codes = [warning.code for warning in self.warnings]
        self.columns = {name: [] for name in (*labels, *numbers)}
        for batch in self.batches:
            assert batch.rows.schema.names == [*labels, *numbers]
            batch.rows.validate(full=True)
            for name, column in zip(batch.rows.schema.names, batch.rows.columns, strict=True):
                values = column.to_pylist()
                if pa.types.is_floating(column.type):
                    values = [value if value == value else None for value in values]
                self.columns[name] += values
        for name, sample in samples.items():
            assert [v if v == v else None for v in sample] == self.columns[name][: len(sample)]

    def locate(self, row):
        for batch in self.batches:
            if row < batch.rows.num_rows:
                return batch.origin.locate(row)
            row -= batch.rows.num_rows
        raise IndexError(row)


@pytest.fixture
def contents():
    return Contents


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Read text, bytes or a path, as a file named t.csv."""
    monkeypatch.chdir(tmp_path)

    def read(content, labels=None, numbers=None, **options):
        path = content
        if isinstance(content, str | bytes):
            path = "t.csv"
            (tmp_path / path).write_bytes(content.encode() if isinstance(content, str) else content)
        return Contents(open_table(SourceFile(str(path)), ReadOptions(**options)), labels, numbers)

    return read


@pytest.fixture
def small_pieces(monkeypatch):
    """Cut text files every few kilobytes, so that a quick test crosses many cuts."""
    monkeypatch.setattr("fcscore.io.tables.text.table.PIECE_BYTES", 2**12)
    monkeypatch.setattr("fcscore.io.tables.text.table._WINDOW_BYTES", 2**11)
    monkeypatch.setattr("fcscore.io.tables.text.table.SAMPLE_ROWS", 50)
