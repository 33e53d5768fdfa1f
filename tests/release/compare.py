"""Run many commands on a release and on the working tree, and list what differs.

    python -m tests.release.compare [--release COMMIT] [-k REGEX] [--sample N] [--show]

`scenarios.py` has the commands, and `differences.py` says what may differ. The release, the
generated inputs and the release's outcomes are kept in $XDG_CACHE_HOME/fcscore-compare.
"""

import argparse
import hashlib
import os
import pickle
import random
import re
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

from tests.release.differences import differences
from tests.release.scenarios import all_scenarios

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "fcscore-compare"


def digest(*parts):
    return hashlib.sha256(pickle.dumps(parts)).hexdigest()[:20]


def cached_folder(name, fill):
    """A folder of the cache, which `fill(folder)` makes if it is not there."""
    folder = CACHE / name
    if not folder.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        draft = Path(tempfile.mkdtemp(dir=CACHE))
        try:
            fill(draft)
            if not folder.exists():  # another comparison may have made it meanwhile
                draft.rename(folder)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
    return folder


def extracted(commit):
    """The folder that holds the files of a commit."""

    def git(*words):
        return subprocess.check_output(["git", *words], cwd=ROOT)

    def extract(folder):
        subprocess.run(["tar", "-x", "-C", folder], input=git("archive", commit), check=True)

    return cached_folder(git("rev-parse", commit).decode()[:20], extract)


def generated_inputs(release):
    """The folder that holds the inputs of the generated scenarios."""

    def generate(folder):
        shutil.copytree(HERE / "files", folder, symlinks=True, dirs_exist_ok=True)
        for name in ("sample_data", "configs"):
            shutil.copytree(release / name, folder / name)
        shutil.copytree(release / "tests/tables/data", folder, dirs_exist_ok=True)
        command = [sys.executable, "-m", "tests.release.scenario_inputs", folder]
        subprocess.run(command, cwd=ROOT, check=True)

    sources = [HERE / "scenario_inputs.py", *sorted((HERE / "files").rglob("*"))]
    contents = [path.read_bytes() for path in sources if path.is_file()]
    return cached_folder(f"inputs-{release.name}-{digest(*contents)}", generate)


def play(tree, scenarios):
    """Yield the outcomes of each scenario's commands, with the package in the folder `tree`."""
    if not scenarios:
        return
    command = [sys.executable, "-m", "tests.release.forking", tree]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, cwd=ROOT, **pipes) as server:
        pickle.dump(scenarios, server.stdin)
        server.stdin.close()
        for _ in scenarios:
            yield pickle.load(server.stdout)


def released_outcomes(release, scenarios):
    """The release's outcomes of each scenario. Only those that the cache lacks are played."""
    folder = cached_folder(f"outcomes-{release.name}", lambda folder: None)
    paths = [folder / digest(repr(scenario), scenario.input_sizes()) for scenario in scenarios]
    missing = {path: one for path, one in zip(paths, scenarios, strict=True) if not path.exists()}
    for path, outcomes in zip(missing, play(release, [*missing.values()]), strict=True):
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_bytes(pickle.dumps(outcomes))
        draft.rename(path)
    return [pickle.loads(path.read_bytes()) for path in paths]


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--release", default="910729c", metavar="COMMIT")
    add("--tree", default=ROOT, type=Path, help="the working tree; by default this one")
    add("-k", default="", metavar="REGEX", help="only scenarios whose name or commands match")
    add("--sample", type=int, metavar="N", help="only N scenarios, drawn at random")
    add("--seed", type=int, default=0, help="of the sample")
    add("--list", action="store_true", help="list the scenarios, and run nothing")
    add("--show", action="store_true", help="print the messages that differ, too")
    add("--keep", type=Path, metavar="FOLDER", help="copy the scenarios' inputs there, and stop")
    return parser.parse_args()


def main():
    arguments = parse_arguments()
    release = extracted(arguments.release)
    scenarios = all_scenarios(release, generated_inputs(release), ROOT.parent / "shared")
    scenarios = [one for one in scenarios if re.search(arguments.k, str(one))]
    if arguments.sample and arguments.sample < len(scenarios):
        scenarios = random.Random(arguments.seed).sample(scenarios, arguments.sample)
    if arguments.list or arguments.keep:
        for scenario in scenarios:
            print(scenario)
            if arguments.keep:
                scenario.copy_inputs(arguments.keep / scenario.name)
        return 0

    released = released_outcomes(release, scenarios)
    current = play(arguments.tree.resolve(), scenarios)
    statuses, failed = Counter(), 0
    for scenario, olds, news in zip(scenarios, released, current, strict=True):
        for old, new in zip(olds, news, strict=True):
            statuses[old.status] += 1
            found = list(differences(old, new))
            failed += bool(found)
            if found or (arguments.show and old.stderr != new.stderr):
                print(f"\n{'DIFFERS' if found else 'reworded'} {scenario.name}: {old.command}")
                for line in found[:6]:
                    print(f"  {line}")
                if old.stderr != new.stderr:
                    print(f"  release said: {old.stderr[-1500:].strip()}")
                    print(f"  tree said: {new.stderr[-1500:].strip()}", flush=True)
    by_status = ", ".join(f"{count} with {status}" for status, count in sorted(statuses.items()))
    print(f"\n{failed} of {statuses.total()} commands differ. The release exits: {by_status}.")
    return int(bool(failed) or not statuses)


if __name__ == "__main__":
    sys.exit(main())
