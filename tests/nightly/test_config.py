import pytest

from fcscore import UsageError
from fcscore.nightly.config import load_config

MINIMAL = 'output = "out"\nmodels.a = "a.csv"\nmodels.b.path = "b.csv"\n'


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ('basline = "a"', "unknown key 'basline'. Did you mean 'baseline'"),
        ('models.b.famly = "norm"', "'models.b.famly'. Did you mean 'family'"),
        ('window.lats = "9d"', "Did you mean 'last'"),
        ("gates.min_case = 1", "Did you mean 'min_cases'"),
        ("input.skip-invalid = true", "Did you mean 'skip_invalid'"),
        ("test.alfa = 0.1", "Did you mean 'alpha'"),
        ("calibration.bin = 5", "Did you mean 'bins'"),
        ('scores.crps.estimater = "fair"', "Did you mean 'estimator'"),
        ("scores.crsp = {}", r"\[scores.crsp\]: Unknown score 'crsp'. Did you mean 'crps'"),
        ("scores.crps.above = 1", "above has no effect on crps"),
        ('scores.crps.estimator = "fiar"', "Unknown estimator 'fiar'"),
        ('scores.n.score = "crps"', "cannot be that of a column"),
        ('scores.brier.above = "1"', "must be a number"),
        ('models.b.family = "cnrom"', "Did you mean 'cnorm'"),
        ("models.b.lower = 0", r"belongs under \[input\]"),
        ("version = 2\nnew_key = 1", "Upgrade fcscore"),
        ('window.last = "3m"', "hours, days or weeks"),
        ("window.last = 90", "hours, days or weeks"),
        ('window.last = "0d"', "hours, days or weeks"),
        ('window.as_of = "31/01/2024"', "window.as_of is '31/01/2024'"),
        ("test.alpha = 5", r"\[test\]: alpha is 5"),
        ('input.strict = "yes"', "true or false"),
        ("gates.max_left_out = 10", "must be a share"),
        ('groups = ["model"]', "other than the model"),
        ("groups = [1]", "must be text"),
        ('groups = ["a/b", "a b"]', "summary_by_a_b.csv"),
        ('forecasts = "hub"', "Drop it, or"),
    ],
)
def test_a_fault_names_the_config_and_the_key(tmp_path, lines, message):
    path = tmp_path / "job.toml"
    path.write_text(MINIMAL + lines)
    with pytest.raises(UsageError, match=f"job.toml.*{message}"):
        load_config(path)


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
    assert config.measures[0].settings.levels == (0.1, 0.9)
    assert config.baseline == "a"
