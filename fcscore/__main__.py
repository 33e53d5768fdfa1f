"""The command line, as `python -m fcscore`."""

from fcscore.cli.main import main

main()
