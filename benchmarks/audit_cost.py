"""The share of a run's processor time that the audit takes, on the Parquet files of whole_runs.

Two whole runs differ by more than this from noise alone, so the audit's entry points are timed.
"""

import contextlib
import io
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

from whole_runs import OPTIONS, RACES, files

WORKS = ("ensemble", "cnorm", "ensemble-long")
spent: list[float] = []


def timed(function: Callable[..., Any]) -> Callable[..., Any]:
    def run(*arguments: Any) -> Any:
        start = time.thread_time()
        try:
            return function(*arguments)
        finally:
            spent.append(time.thread_time() - start)

    return run


def one_run(words: list[str]) -> None:
    from fcscore.cli import main

    sys.meta_path.insert(0, main._WithoutPandas)
    if "--family" in words:
        import scipy.special  # noqa: F401  The score needs it, but the audit asks for it first.

    from fcscore.cli.app import build_app
    from fcscore.engine import case_diagnostics, run, tasks
    from fcscore.io.tables.columns import MissingCodes

    # Merging diagnostics and looking for codes count whole, though the checks are only a part.
    for owner, names in (
        (tasks, ["draw_sample", "_odd_member_labels"]),
        (run, ["plan_doubts"]),
        (case_diagnostics, ["case_doubts"]),
        (case_diagnostics.CaseDiagnostics, ["merge"]),
        (MissingCodes, ["apply"]),
    ):
        for name in names:
            setattr(owner, name, timed(getattr(owner, name)))
    with contextlib.suppress(SystemExit), contextlib.redirect_stdout(io.StringIO()):
        build_app(words[:1])(words)
    whole = time.process_time()
    print(
        f"{sum(spent):.3f} s of {whole:.2f} s, which adds {sum(spent) / (whole - sum(spent)):.1%}"
    )


if __name__ == "__main__":
    if sys.argv[1:]:
        one_run(sys.argv[1:])
    else:
        for work in WORKS:
            data, form = RACES[work]
            print(f"{work}: ", end="", flush=True)
            words = ["crps", *files(data, form), "--by", "lead", *OPTIONS[data[0]]]
            subprocess.run([sys.executable, __file__, *words], check=True)
