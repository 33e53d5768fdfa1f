"""The nightly job of `fcscore run`: what surrounds a scorecard when nobody is watching.

`job.py` builds the scorecard of a config (`config.py`). It skips unreadable files (`screening.py`)
and reuses earlier work (`score_cache.py`, `header_cache.py`). It then checks `completeness.py` and
`gates.py`. `outputs.py` renders the result, and `folder.py` publishes it. `status.py` and
`history.py` keep the records that outlast one run.
"""
