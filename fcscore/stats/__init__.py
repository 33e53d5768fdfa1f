"""Statistics on arrays: inference, calibration, decisions and fitting."""
