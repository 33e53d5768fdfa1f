"""Running a line of commands.txt, and keeping what a script could rely on."""

import csv
import io
import json
import shlex
import shutil
from pathlib import Path

import pyarrow.parquet as pq

HERE = Path(__file__).resolve().parent
FILES, RECORDED = HERE / "files", HERE / "recorded.json"
# Their rows may grow in number and be worded anew, so only these cells are kept.
LISTINGS = {"check": ("topic", "name", "count"), "families": ("family",), "scores": ("score",)}


def lines():
    text = (HERE / "commands.txt").read_text(encoding="utf-8")
    return [line for line in text.splitlines() if line and not line.startswith("#")]


def play(line, folder, run):
    """The outcome of each command. `run(words)` gives status, stdout and stderr in `folder`."""
    shutil.copytree(FILES, folder, symlinks=True, dirs_exist_ok=True)
    shutil.copytree(HERE.parent.parent / "sample_data", folder / "sample_data")
    outcomes = []
    for words in map(shlex.split, line.split(" && ")):
        before = _table_files(folder)
        status, out, err = run(words)
        tables = {
            name: _read(folder / name)
            for name, content in _table_files(folder).items()
            if content != before.get(name)
        }
        if out and not {"markdown", "--dry-run"} & set(words):
            rows = json.loads(out) if "json" in words else _parse(out)
            tables["stdout"] = _listing(words[0], rows) if words[0] in LISTINGS else rows
        texts = {name: _texts(rows) for name, rows in tables.items()}
        outcomes.append({"status": status, "quiet": not err, "tables": texts})
    return outcomes


def _table_files(folder):
    paths = [*folder.glob("*.csv"), *folder.glob("*.parquet"), *folder.glob("stored/run/*.csv")]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in sorted(paths)}


def _parse(text):
    return list(csv.DictReader(io.StringIO(text)))


def _read(path):
    if path.suffix == ".parquet":
        return pq.read_table(path).to_pylist()
    rows = _parse(path.read_text(encoding="utf-8"))
    return [row | {"detail": ""} for row in rows] if path.name == "gates.csv" else rows


def _listing(command, rows):
    return [
        {name: cell if name in LISTINGS[command] else "" for name, cell in row.items()}
        for row in rows
        if command != "check" or row["topic"] == "cases"
    ]


def _texts(rows):
    """The header, then each row, with | between the cells."""
    return ["|".join(map(str, cells)) for cells in [*rows[:1], *(row.values() for row in rows)]]
