"""The functions behind the commands take paths or frames, and give the commands' tables."""

import pandas as pd

import fcscore
from tests.expect import raises, warns

OBS = pd.DataFrame({"obs": [0.0, 0.0, 0.0]}, pd.date_range("2024-01-01", periods=3, name="date"))
NEW = pd.DataFrame({"date": OBS.index, "forecast": [1.0, 2.0, 6.0]})


def test_every_exported_name_exists():
    assert all(callable(getattr(fcscore, name)) for name in fcscore.__all__)


def test_evaluate_gives_the_table_of_the_command(cli, samples):
    files = samples / "forecasts.parquet", samples / "obs.parquet"
    got = fcscore.evaluate(*files, family="cnorm", score=["crps", "logs"], by="lead", ci=True)
    expected = cli(
        "score", *files, "--family", "cnorm", "--score", "crps,logs", "--by", "lead", "--ci"
    )
    pd.testing.assert_frame_equal(got, expected.frame, check_dtype=False)


def test_frames_may_keep_their_keys_in_the_index_and_come_by_name():
    got = fcscore.evaluate({"new": NEW, "old": NEW.assign(forecast=4.0)}, OBS)
    assert got.to_dict("list") == {"model": ["new", "old"], "n": [3, 3], "crps": [3, 4]}


def test_evaluate_gives_each_case_on_request():
    got = fcscore.evaluate(NEW, OBS, cases=True)
    assert list(got) == ["model", "date", "obs", "crps"]
    assert got["crps"].tolist() == [1, 2, 6] and got["date"].tolist() == OBS.index.tolist()


def test_models_come_one_by_one_or_together():
    old = NEW.assign(forecast=4.0)
    for models in ([NEW, old], [[NEW, old]], [{"a": NEW, "b": old}]):
        assert fcscore.compare(*models, obs=OBS)["diff"].tolist() == [-1]
    with warns("no-test"):
        ranked = fcscore.rank({"a": old, "b": NEW}, obs=OBS, block_length=1)
    assert ranked["model"].tolist() == ["b", "a"]


def test_warnings_and_errors_are_pythons_own():
    with warns("missing-observation"):
        fcscore.evaluate(NEW, OBS[:2])
    with raises("missing-observation", fcscore.DataError):
        fcscore.evaluate(NEW, OBS[:2], strict=True)
    with raises("unknown-option", fcscore.UsageError, match="'estimator'"):
        fcscore.evaluate(NEW, OBS, estimater="fair")


def test_check_reports_a_fault_and_does_not_raise_it():
    report = fcscore.check(pd.concat([NEW, NEW]), OBS)
    assert "[duplicate-case]" in report.query("topic == 'fault'")["value"].item()
