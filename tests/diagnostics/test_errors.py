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


@pytest.mark.parametrize("kind", [fcscore.DataError, fcscore.FcscoreWarning])
def test_a_program_can_give_one_arguments_of_its_own(kind):
    copy = pickle.loads(pickle.dumps(kind("Mine.", 3)))
    assert (copy.args, str(copy)) == (("Mine.", 3), "('Mine.', 3)")
    assert repr(copy) == f"{kind.__name__}('Mine.', 3)"


@pytest.mark.parametrize("name", ["code", "message", "locations", "remedies"])
def test_a_subclass_can_have_attributes_of_its_own(name):
    class OwnError(DataError):
        def __init__(self, text):
            super().__init__(text)
            setattr(self, name, 404)

    assert (str(OwnError("Mine.")), getattr(OwnError("Mine."), name)) == ("Mine.", 404)


class BareError(DataError):
    def __init__(self, text):
        self.text = text


def test_a_subclass_need_not_call_the_constructor():
    copy = pickle.loads(pickle.dumps(BareError("Mine.")))
    assert (str(copy), copy.args, copy.text, copy.code) == ("Mine.", ("Mine.",), "Mine.", "")


def test_a_program_can_replace_the_arguments_of_an_error():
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
