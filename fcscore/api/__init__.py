"""The functions behind the commands, which `fcscore` exports."""
