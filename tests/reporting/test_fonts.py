import os
import subprocess

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager, image

from fcscore.diagnostics import FcscoreWarning
from fcscore.reporting.canvas import canvas, short_label
from fcscore.reporting.svg_charts import labelled_axis


@pytest.fixture
def install(tmp_path, monkeypatch):
    """The machine has no fonts but those made here, whose characters are all solid squares."""
    monkeypatch.setattr(font_manager, "X11FontDirectories", [str(tmp_path)])
    monkeypatch.setattr(font_manager, "OSXFontDirectories", [])
    monkeypatch.setenv("PATH", "")
    (tmp_path / "damaged.ttf").write_text("no font")

    def font(name, chars):
        pen, builder = TTGlyphPen(None), FontBuilder(1000)
        pen.moveTo((0, 0))
        for corner in [(0, 1000), (1000, 1000), (1000, 0)]:
            pen.lineTo(corner)
        pen.closePath()
        builder.setupGlyphOrder([".notdef", "square"])
        builder.setupCharacterMap(dict.fromkeys(map(ord, chars), "square"))
        builder.setupGlyf({".notdef": TTGlyphPen(None).glyph(), "square": pen.glyph()})
        builder.setupHorizontalMetrics({".notdef": (1000, 0), "square": (1000, 0)})
        builder.setupHorizontalHeader(ascent=1000, descent=0)
        builder.setupNameTable({"familyName": name, "styleName": "Regular", "psName": name})
        builder.setupOS2()
        builder.setupPost()
        builder.save(tmp_path / f"{name}.ttf")

    return font


def draw(path, text):
    with canvas(path, 2, 1) as figure:
        figure.text(0.1, 0.3, text, fontsize=24, fontweight="bold")


@pytest.mark.filterwarnings("error::fcscore.FcscoreWarning")
def test_each_character_is_drawn_from_a_font_that_has_it(install, tmp_path):
    install("Han", "東京")
    install("Hangul", "서울")
    draw(tmp_path / "p.png", "東京서울")
    ink = (1 - image.imread(tmp_path / "p.png")[..., 0]).sum()
    assert ink == pytest.approx(4 * 50**2, rel=0.03)  # 24 points are 50 pixels
    draw(tmp_path / "p.pdf", "東京서울")
    assert b"Hangul" in (tmp_path / "p.pdf").read_bytes()


def test_characters_without_a_font_draw_one_warning(install, tmp_path):
    install("Han", "東京")
    with pytest.warns(FcscoreWarning) as caught:
        draw(tmp_path / "p.png", "東京\n서울 Zürich")
    assert [warning.message.code for warning in caught] == ["missing-font"]
    assert "서 and 울" in str(caught[0].message)


@pytest.mark.filterwarnings("error::fcscore.FcscoreWarning")
def test_an_svg_leaves_them_to_the_reader(install, tmp_path):
    draw(tmp_path / "p.svg", "서울")
    assert ">서울</text>" in (tmp_path / "p.svg").read_text(encoding="utf-8")


def test_a_wide_character_takes_the_room_of_two_letters():
    assert short_label("東" * 30) == "東" * 11 + "…" + "東" * 12
    wide, latin = (labelled_axis([(i, x) for i in range(20)]) for x in ("東京都", "Sydney"))
    assert [at for at, _ in wide.ticks] == [at for at, _ in latin.ticks]


@pytest.mark.slow
def test_a_plot_without_a_home_is_silent_and_leaves_nothing(program, samples, tmp_path):
    (tmp_path / "fc-list").write_text("#!/bin/sh\necho No writable cache directories >&2\n")
    (tmp_path / "fc-list").chmod(0o755)
    (tmp_path / "matplotlibrc").write_text("no such key: 1\n")
    kept = {name: value for name, value in os.environ.items() if name.startswith(("PY", "LD_"))}
    own = {"HOME": tmp_path / "gone", "TMPDIR": tmp_path, "PATH": tmp_path, "MPLBACKEND": "x"}
    files = samples / "ensemble.parquet", "--obs", samples / "obs.parquet"
    ran = subprocess.run(
        [*program, "murphy", *files, "--threshold", "1,2", "--plot", "p.svg", "-o", "m.csv"],
        env=kept | own,
        cwd=tmp_path,
        capture_output=True,
    )
    assert (ran.returncode, ran.stdout, ran.stderr) == (0, b"", b"")
    assert sorted(os.listdir(tmp_path)) == ["fc-list", "m.csv", "matplotlibrc", "p.svg"]
