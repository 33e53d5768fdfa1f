"""Make the files and recorded.json anew, with the command of release 85618c5.

python -m tests.release.record PATH/TO/RELEASED/fcscore
"""

import json
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from tests.release import inputs
from tests.release.replay import FILES, RECORDED, lines, play

STORING = """
score ensemble.csv obs.csv --score crps,ae --cases stored/ensemble.csv
crps normal.csv obs.csv --family norm --cases stored/normal.parquet
crps biased.csv obs.csv --family norm --cases stored/biased.parquet
wis hub --cases stored/hub.parquet
fit ensemble.csv obs.csv --family cnorm --lower 0 --by lead --save stored/regression.json
fit obs.csv --family logis --by station --save stored/constant.json
predict stored/regression.json ensemble.csv -o stored/emos.parquet
run nightly.toml
"""


def run(program, folder, words):
    ran = subprocess.run([program, *words], cwd=folder, capture_output=True, encoding="utf-8")
    return ran.returncode, ran.stdout, ran.stderr


def store(program):
    inputs.write(FILES)
    shutil.rmtree(FILES / "stored", ignore_errors=True)
    (FILES / "stored").mkdir()
    for line in STORING.strip().splitlines():
        status, _, err = run(program, FILES, line.split())
        if status:
            sys.exit(f"{line}\n{err}")
    # The cache remembers the inputs under their whole paths.
    for entry in FILES.glob("stored/run/.fcscore/cache/*"):
        if bytes(FILES) in entry.read_bytes():
            entry.unlink()


def main(program):
    store(program)
    recorded = {}
    for line in lines():
        with tempfile.TemporaryDirectory() as folder:
            recorded[line] = play(line, Path(folder), partial(run, program, folder))
    RECORDED.write_text(json.dumps(recorded, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
