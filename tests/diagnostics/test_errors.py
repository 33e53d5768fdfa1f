"""Exceptions that carry diagnostics, and the policy for warnings."""

import pickle
import warnings

import pytest

import fcscore
from fcscore.diagnostics import DataError, Location, WarningPolicy, doubt, remedy, warning
from tests.expect import raises

NOTE, DOUBT = warning("A note.", code="note"), doubt("A doubt.", code="unsure")


class RowError(DataError):
    def __init__(self, row):
        super().__init__("Bad.", remedy(strict=True), code="bad", at=Location("f", row=row))
        self.row = row


def test_an_error_reaches_another_process_whole():
    error = RowError(7)
    error.add_related([DOUBT, DOUBT])
    copy = pickle.loads(pickle.dumps(error))
    assert (type(copy), copy.row, copy.code, copy.related) == (RowError, 7, "bad", (DOUBT,))
    assert copy.locations == (Location("f", row=7),) and copy.args == (str(error),)


@pytest.mark.parametrize("kind", [fcscore.DataError, fcscore.UsageError, fcscore.FcscoreWarning])
def test_a_program_can_raise_one_with_a_plain_message(kind):
    assert str(kind("Mine.")) == str(kind(ValueError("Mine."))) == "Mine."


def test_a_program_can_give_an_error_arguments_of_its_own():
    assert DataError("Mine.", 3).args == ("Mine.", 3)
    error = RowError(7)
    error.args = (f"While scoring: {error.code}",)
    assert (str(error), error.code) == ("While scoring: bad", "bad")


@pytest.mark.parametrize(
    ("policy", "codes"),
    [
        (WarningPolicy(), ["note", "unsure"]),
        (WarningPolicy("ignore"), ["note"]),
        (WarningPolicy("warn", ["note"]), ["unsure"]),
        (WarningPolicy("refuse", ["unsure"]), ["note"]),
    ],
)
def test_the_policy_decides_what_is_said_and_says_it_once(policy, codes):
    with warnings.catch_warnings(record=True, action="always") as caught:
        policy.emit(NOTE, DOUBT, NOTE)
    assert [found.message.code for found in caught] == codes


def test_a_refused_doubt_is_bad_data_that_names_the_doubt():
    with raises("doubt-refused", DataError) as caught:
        WarningPolicy("refuse").emit(NOTE, DOUBT)
    assert caught.value.related == (DOUBT,)
