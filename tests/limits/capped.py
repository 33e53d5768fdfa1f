"""Run the commands on standard input in one process, with a cap on its memory."""

import json
import resource
import sys

from typer.testing import CliRunner

from fcscore.cli.app import build_app
from fcscore.cli.main import _WithoutPandas

if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_DATA, (3 * 2**30,) * 2)
    sys.meta_path.insert(0, _WithoutPandas)
    results = []
    for words in json.load(sys.stdin):
        ran = CliRunner().invoke(build_app(words[:1]), words)
        results.append((ran.exit_code, ran.stderr))
    json.dump(results, sys.stdout)
