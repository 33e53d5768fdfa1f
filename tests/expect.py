"""Expecting an error or a warning by its code."""

from contextlib import contextmanager

import pytest

from fcscore import FcscoreError, FcscoreWarning


@contextmanager
def raises(code, kind=FcscoreError, *, match=None):
    """As `pytest.raises`, for an error with this code. `match` is for a name or a number in it."""
    with pytest.raises(kind, match=match) as caught:
        yield caught
    assert caught.value.code == code, caught.value


@contextmanager
def warns(code, *, match=None):
    """As `pytest.warns`, for at least one warning with this code."""
    with pytest.warns(FcscoreWarning, match=match) as caught:
        yield caught
    assert code in [getattr(warning.message, "code", None) for warning in caught]
