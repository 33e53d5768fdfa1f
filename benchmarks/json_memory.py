"""The peak memory of scoring JSON just under its limit, in the shapes that cost most.

    python benchmarks/json_memory.py [SHAPE ...]

The files are synthetic. Exits with 1 if one takes over 2 GB, or is not scored.
"""

import os
import subprocess
import sys
import tempfile
from itertools import cycle, islice
from pathlib import Path

from fcscore.io.limits import MAX_JSON_BYTES

MOST_BYTES = 2 * 10**9
_POINT = '{"obs":1,"forecast":2'
_LIST = '{"obs":1,"members":[' + "1," * 999

# Each has the rows that repeat, and its options.
SHAPES = {
    "tiny": ([_POINT + "}"], "--score ae"),
    "wide": (['{"obs":1' + "".join(f',"m{i}":1' for i in range(99_000)) + "}"], "--score crps"),
    "lists": ([_LIST + "1]}"] * 50_000 + [_LIST + "0.5]}"], "--score crps"),
    "nested": ([_POINT + ',"x":[' + "[[[[]]]]," * 900_000 + "1]}"], "--score ae"),
    "sparse": (
        [f'{_POINT},"{name}":1}}' for name in "ABCDEFGH"],
        "--score ae --forecast-col forecast --ignore A,B,C,D,E,F,G,H",
    ),
}


def main() -> int:
    failed = False
    for name in sys.argv[1:] or SHAPES:
        rows, options = SHAPES[name]
        count = int(0.999 * MAX_JSON_BYTES * len(rows)) // sum(len(row) + 1 for row in rows)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, f"{name}.json")
            with path.open("w") as file:
                file.write("[")
                file.writelines(row + "," for row in islice(cycle(rows), count - 1))
                file.write(rows[0] + "]")
            command = [sys.executable, "-m", "fcscore", "score", "-q", path, *options.split()]
            process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
            _, status, used = os.wait4(process.pid, 0)
        peak, seconds = used.ru_maxrss * 1024, used.ru_utime + used.ru_stime
        print(f"{name:7} {count:>11,} rows {peak / 1e9:5.2f} GB {seconds:4.0f} CPU s", flush=True)
        failed |= bool(status) or peak > MOST_BYTES
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
