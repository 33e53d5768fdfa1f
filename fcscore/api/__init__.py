"""The functions that `fcscore` exports, and the work behind each command.

A command's module has `run_NAME`, which takes parsed options and returns a `CommandResult`. The
command line calls it, and so does the public function beside it, which returns a data frame.
"""
