import math
from xml.etree import ElementTree

import pyarrow as pa
import pytest

from fcscore.diagnostics import UsageError
from fcscore.reporting import comparison_plot
from fcscore.reporting.comparison_plot import plot_comparison
from tests.expect import raises


def comparison(*diffs, model="new"):
    rows = [
        {
            "lead": lead,
            "score": "crps",
            "model_a": model,
            "model_b": "old",
            "diff": diff,
            "ci_low": diff - 1,
            "ci_high": diff + 1,
            "better": model if diff < -1 else None,
        }
        for lead, diff in enumerate(diffs)
    ]
    return pa.Table.from_pylist(rows)


@pytest.mark.parametrize(
    ("name", "magic"), [("a.png", b"\x89PNG"), ("a.SVG", b"<?xml"), ("a.pdf", b"%PDF")]
)
def test_the_same_table_gives_the_same_bytes(tmp_path, monkeypatch, name, magic):
    contents = []
    for epoch in ("0", "86400"):
        monkeypatch.setenv("SOURCE_DATE_EPOCH", epoch)
        plot_comparison(comparison(-2.0), [], tmp_path / name)
        contents.append((tmp_path / name).read_bytes())
    assert contents[0] == contents[1]
    assert contents[0].startswith(magic)


def test_significant_differences_are_filled_and_infinite_ones_left_out(tmp_path, monkeypatch):
    from matplotlib.figure import Figure

    drawn = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: drawn.extend(figure.axes))
    plot_comparison(comparison(-2.0, 0.5, math.inf, math.nan), ["lead"], tmp_path / "a.png")
    points = {
        line.get_markerfacecolor() == "white": line.get_xydata().tolist()
        for line in drawn[0].lines
        if line.get_linestyle() == "None"
    }
    assert points == {False: [[0, -2]], True: [[1, 0.5]]}
    bars = [bar.tolist() for bar in drawn[0].collections[0].get_segments()]
    assert bars == [[[0, -3], [0, -1]], [[1, -0.5], [1, 1.5]]]


def test_a_name_is_never_read_as_mathtext_or_markup(tmp_path):
    plot_comparison(comparison(1.0, model="_$\\oops{$ --><b>\0雨"), ["lead"], tmp_path / "a.svg")
    assert "\\oops{$" in (tmp_path / "a.svg").read_text()
    assert ElementTree.parse(tmp_path / "a.svg").find(".//{*}b") is None


def test_an_unknown_format_and_too_many_pairs_are_refused(tmp_path, monkeypatch):
    with raises("bad-output", UsageError, match=r"a\.jpg"):
        plot_comparison(comparison(1.0), [], tmp_path / "a.jpg")
    monkeypatch.setattr(comparison_plot, "MOST_PAIRS", 0)
    with raises("limit-exceeded", UsageError, match="baseline"):
        plot_comparison(comparison(1.0), [], tmp_path / "a.png")
    assert not list(tmp_path.iterdir())
