import json
import random

import pytest

from fcscore.diagnostics import DataError
from fcscore.io.streams import StoredFile
from fcscore.io.tables import json_rows
from tests.expect import raises

TEXTS = ["a", 'say "[1,', "}\\", '\\"', "語,\n", ""]
KINDS = {
    "whole": [1, -7, None],
    "mixed numbers": [1, 2, 3, 4, 5, 0.5],
    "texts": TEXTS,
    "members": [[1, 2], [], [0.5, None], None],
    "words and numbers": [1, 2, 3, 2.5, "NA"],
    "beyond floats": [2**60 + 1, 0.5],
}


@pytest.fixture
def parsed(tmp_path, monkeypatch):
    monkeypatch.setattr(json_rows, "_CHUNK_ROWS", 2)

    def parse(text, at_once=7):
        monkeypatch.setattr(json_rows, "_SCAN_BYTES", at_once)
        (tmp_path / "t.json").write_text(text, encoding="utf-8")
        return json_rows.read_json(StoredFile.at(str(tmp_path / "t.json")))

    return parse


@pytest.mark.parametrize("seed", range(12))
def test_the_table_is_the_same_wherever_the_chunks_are_cut(parsed, seed):
    rng = random.Random(seed)
    rows = [
        {name: rng.choice(values) for name, values in KINDS.items() if rng.random() < 0.7}
        for _ in range(60)
    ]
    text = json.dumps(rows, indent=seed % 3 or None, ensure_ascii=False)
    if seed % 2:
        text = "\r\n".join(json.dumps(row, ensure_ascii=False) for row in rows) + "\r\n\r\n"
    want = {name: [row.get(name) for row in rows] for name in KINDS}
    for name in ("words and numbers", "beyond floats"):
        want[name] = [None if value is None else str(value) for value in want[name]]
    assert parsed("\ufeff" * (seed > 8) + text, at_once=seed * 5 + 1).to_pydict() == want


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("[" + '{"a": 1},\n' * 9 + '{"a": x},\n{"a": 1}]', 10),
        ('{"a": 1}\n' * 9 + '{"a": x}\n{"a": 1}', 10),
        ("[" + '{"a": 1},\n' * 9 + "]" + " " * 40, 10),
        ("[" + '{"a": 1},' * 9 + ',{"a": 1}' * 9 + "]", 1),
        ("[" + '{"a": 1},' * 9 + '{"a": 1}', 1),
        ("[" + '{"a": 1},' * 9 + '{"a": 1}] [' + '{"a": 1},' * 9 + "{}]", 1),
        ("[" + '{"a": 1},' * 9 + "3]", None),
    ],
)
def test_what_is_not_a_list_of_rows_is_refused_with_its_line(parsed, text, line):
    for at_once in (1, 7, 1000):
        with raises("malformed-table", DataError) as caught:
            parsed(text, at_once)
        assert caught.value.locations[0].line == line


def test_nested_values_are_passed_over_up_to_the_limit(cli, write):
    deep = "[" * 800 + "]" * 800
    rows = [f'{{"obs": 1, "m1": 1, "m2": 3, "x": {deep}, "y": {{"k{i}": 1}}}}' for i in range(3)]
    ran = cli("crps", write("f.json", "\n".join(rows)))
    assert (ran.value("crps"), ran.err) == (0.5, "")


def test_too_many_keys_are_refused_with_advice_on_keys(parsed, monkeypatch):
    monkeypatch.setattr("fcscore.io.tables.columns.MAX_COLUMNS", 2)
    with raises("limit-exceeded", DataError) as caught:
        parsed('[{"a": 1}, {"b": 1}, {"c": 1}]')
    assert "share their keys" in str(caught.value)
