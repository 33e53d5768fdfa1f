import pytest

from fcscore import UsageError
from fcscore.nightly.config import load_config
from tests.expect import raises

MINIMAL = 'output = "out"\nmodels.a = "a.csv"\nmodels.b.path = "b.csv"\n'


@pytest.mark.parametrize(
    ("lines", "code", "names"),
    [
        ('basline = "a"', "unknown-option", "'basline'.*'baseline'"),
        ('models.b.famly = "norm"', "unknown-option", "'models.b.famly'.*'family'"),
        ('window.lats = "9d"', "unknown-option", "'last'"),
        ("gates.min_case = 1", "unknown-option", "'min_cases'"),
        ("input.skip-invalid = true", "unknown-option", "'skip_invalid'"),
        ("test.alfa = 0.1", "unknown-option", "'alpha'"),
        ("calibration.bin = 5", "unknown-option", "'bins'"),
        ('scores.crps.estimater = "fair"', "unknown-option", "'estimator'"),
        ("scores.crsp = {}", "invalid-option", "'crsp'.*'crps'"),
        ("scores.crps.above = 1", "invalid-config", "scores.crps.above"),
        ('scores.crps.estimator = "fiar"', "invalid-option", "'fiar'"),
        ('scores.n.score = "crps"', "invalid-config", "scores .*'n'"),
        ('scores.brier.above = "1"', "invalid-option", "scores.brier.above"),
        ('models.b.family = "cnrom"', "unknown-family", "'cnorm'"),
        ("models.b.lower = 0", "invalid-config", "models.b.lower .*\\[input\\]"),
        ("version = 2\nnew_key = 1", "newer-format", "version"),
        ('window.last = "3m"', "invalid-option", "window.last"),
        ("window.last = 90", "invalid-option", "window.last"),
        ('window.last = "0d"', "invalid-option", "window.last"),
        ('window.as_of = "31/01/2024"', "invalid-option", "window.as_of .*31/01/2024"),
        ("test.alpha = 5", "invalid-option", "test.alpha .*5"),
        ('input.strict = "yes"', "invalid-option", "input.strict"),
        ("gates.max_left_out = 10", "invalid-config", "gates.max_left_out"),
        ('groups = ["model"]', "invalid-config", "groups"),
        ("groups = [1]", "invalid-option", "groups"),
        ('groups = ["a/b", "a b"]', "invalid-config", "summary_by_a_b.csv"),
        ('forecasts = "hub"', "invalid-config", "forecasts"),
    ],
)
def test_a_fault_names_the_config_and_the_key(tmp_path, lines, code, names):
    path = tmp_path / "job.toml"
    path.write_text(MINIMAL + lines)
    with raises(code, UsageError, match=names) as caught:
        load_config(path)
    assert caught.value.locations[0].file == str(path)


def test_values_reach_the_options_of_the_same_name(tmp_path):
    path = tmp_path / "job.toml"
    lines = "input = { na = -999, param = { df = 5 }, lower = 0 }\nscores.qs.level = [0.1, 0.9]"
    path.write_text(MINIMAL + lines)
    config = load_config(path)
    assert (config.inputs.read.na, config.inputs.param, config.inputs.lower) == (
        ("-999",),
        ("df=5",),
        0,
    )
    assert config.scorecard.measures[0].settings.levels == (0.1, 0.9)


def test_the_first_model_is_the_baseline(site):
    site.configure(baseline="")
    assert site.run().manifest["settings"]["baseline"] == "raw"
