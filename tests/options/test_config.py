import pytest

from fcscore.diagnostics import UsageError
from fcscore.options.config import read_config


@pytest.fixture
def config(tmp_path):
    def write(text):
        path = tmp_path / "job.toml"
        path.write_text(text, encoding="utf-8")
        return read_config(path)

    return write


def test_values_come_typed_and_defaults_fill_the_gaps(config):
    top = config('\ufeffcases = 1e6\nby = "lead"\nlevel = 1\n[gates]\nstrict = true')
    assert top.integer("cases") == 1_000_000
    assert top.texts("by") == ["lead"]
    assert top.number("level") == 1.0
    assert top.table("gates").boolean("strict") is True
    assert top.table("absent").text("name", None) is None


def test_an_unknown_key_is_refused_with_its_place_and_a_suggestion(config):
    second = config("[[models]]\n[[models]]\nfamly = 'norm'").tables("models")[1]
    with pytest.raises(UsageError, match=r"job.toml: unknown key 'models\[2\].famly'.*'family'"):
        second.check_keys("family", "path")


@pytest.mark.parametrize(
    ("text", "read", "message"),
    [
        ("", lambda top: top.text("a"), "a is missing"),
        ("a = true", lambda top: top.integer("a"), "a is true, but must be a whole number"),
        ("a = [1, 0]", lambda top: top.integers("a", minimum=1), "a is 0, but must be at least 1"),
        ("a = nan", lambda top: top.number("a"), "must be a number"),
        ("a = 'fiar'", lambda top: top.text("a", choices=["fair", "kde"]), "Did you mean 'fair'"),
        ("a = 3", lambda top: top.table("a"), "must be a table"),
        ("version = 2", lambda top: top.check_version(1), "Upgrade fcscore"),
    ],
)
def test_a_wrong_value_is_named(config, text, read, message):
    with pytest.raises(UsageError, match=message):
        read(config(text))


def test_broken_and_absent_files_are_usage_errors(config, tmp_path):
    with pytest.raises(UsageError, match=r"not valid TOML.*line 2"):
        config("a = 1\nb = = 2")
    with pytest.raises(UsageError, match="cannot read it"):
        read_config(tmp_path / "absent.toml")
