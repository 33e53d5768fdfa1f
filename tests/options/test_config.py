import pytest

from fcscore.diagnostics import UsageError
from fcscore.options.config import read_config
from tests.expect import raises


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
    assert top.table("gates").options(["strict"])["strict"] is True
    assert top.table("absent").text("name", None) is None


def test_an_unknown_key_is_refused_with_its_place_and_a_suggestion(config):
    second = config("[[models]]\n[[models]]\nfamly = 'norm'").tables("models")[1]
    with raises("unknown-option", match=r"job.toml: .*'models\[2\].famly'.*'family'"):
        second.check_keys("family", "path")


@pytest.mark.parametrize(
    ("text", "read", "code", "named"),
    [
        ("", lambda top: top.text("a"), "missing-option", "a"),
        ("a = true", lambda top: top.integer("a"), "invalid-option", "a is true"),
        ("a = [1, 0]", lambda top: top.integers("a", minimum=1), "invalid-option", "a is 0"),
        ("a = nan", lambda top: top.number("a"), "invalid-option", "a is nan"),
        (
            "a = 'fiar'",
            lambda top: top.text("a", choices=["fair", "kde"]),
            "invalid-option",
            "'fair'",
        ),
        ("a = 3", lambda top: top.table("a"), "invalid-option", "a is 3"),
        ("version = 2", lambda top: top.check_version(1), "newer-format", "version is 2"),
    ],
)
def test_a_wrong_value_is_named(config, text, read, code, named):
    with raises(code, UsageError, match=f"job.toml: .*{named}"):
        read(config(text))


def test_broken_and_absent_files_are_usage_errors(config, tmp_path):
    with raises("invalid-config", UsageError, match="line 2"):
        config("a = 1\nb = = 2")
    with raises("file-not-found", UsageError, match="absent.toml"):
        read_config(tmp_path / "absent.toml")
