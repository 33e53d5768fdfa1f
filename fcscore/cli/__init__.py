"""The command line: options in, one call of `api`, output and exit status out.

`commands.py` lists the commands. Nothing here imports NumPy or Arrow until a command runs.
"""
