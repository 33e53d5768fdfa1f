import re
from datetime import date, datetime, timedelta

import pytest

from fcscore.diagnostics import DataError
from tests.expect import raises


def styled(value, code):
    return lambda sheet, row, column: sheet.write(row, column, value, sheet.styled(code))


def formula(text, value):
    return lambda sheet, row, column: sheet.write_formula(row, column, text, None, value)


@pytest.fixture
def column(book):
    """A workbook whose column x holds these cells, from row 2 on."""

    def write(*cells, **options):
        rows = [[f"s{i}", cell, i * i + 0.5] for i, cell in enumerate(cells)]
        return book([["site", "x", "obs"], *rows], **options)

    return write


@pytest.mark.parametrize("settings", [{}, {"date_1904": True}])
@pytest.mark.parametrize(
    ("cells", "kind", "expected"),
    [
        ([date(2024, 2, 29), None, date(1950, 1, 1)], "time", None),
        ([datetime(2024, 1, 1), datetime(2024, 1, 1, 6, 30, 1)], "time", None),
        ([datetime(2024, 1, 1, 23, 59, 59, 996_000)], "time", [date(2024, 1, 2)]),
        (["1890-05-01", date(2024, 1, 31)], "time", ["1890-05-01", "2024-01-31"]),
        (
            [styled(days, "h:mm") for days in (0, 0.25 - 3e-8, 1, 1.5)],
            "duration",
            [timedelta(hours=hours) for hours in (0, 6, 24, 36)],
        ),
        ([styled(10, "[h]:mm")], "duration", [timedelta(days=10)]),
        ([True, False], "boolean", None),
        ([11120, None, 7], "integer", None),
        ([11120, "01", "US"], "text", ["11120", "01", "US"]),
        ([styled(0.305, "0%"), styled(1 / 3, '0.0 "mm"')], "float", [0.305, 1 / 3]),
    ],
)
def test_cells_keep_their_kind(read, column, settings, cells, kind, expected):
    result = read(column(*cells, settings=settings))
    assert (result.table.types["x"], result.columns["x"]) == (kind, expected or cells)


@pytest.mark.parametrize(
    ("texts", "options"),
    [
        (["2.5", " 1500 "], {}),
        (["2,5", "1.500,0"], {}),
        (["2.5", "1,500.0"], {"decimal": ","}),
        (["2,500", "1500"], {"decimal": ","}),
        (["2,5", "1.500"], {"thousands": "."}),
    ],
)
def test_numbers_as_text_beside_numbers(read, column, texts, options):
    path = column(1.234, *texts, "n/a", formula("=NA()", "#N/A"), 1e-7)
    assert read(path, [], ["x"], **options).columns["x"] == [1.234, 2.5, 1500, None, None, 1e-7]


@pytest.mark.parametrize("cell", ["1,500", "high", date(2024, 5, 1)])
def test_what_is_no_certain_number_is_refused_with_its_row(read, column, cell):
    code = "ambiguous-number" if cell == "1,500" else "bad-number"
    with raises(code, DataError, match=r"t\.xlsx, sheet 'Data', row 4, column x: "):
        read(column(0.5, 1.5, cell), [], ["x"])


@pytest.mark.parametrize("error", ["#DIV/0!", "#REF!", "#VALUE!", "#NAME?", "#NUM!"])
def test_an_error_cell_is_refused_where_it_is_needed(read, column, error):
    path = column(0.5, formula("=1/0", error))
    for wanted in ([["x"], []], [[], ["x"]]):
        with raises("formula-error", DataError, match=f"row 3, column x: .*{re.escape(error)}"):
            read(path, *wanted)
    assert read(path, ["site"], ["obs"]).table.types["x"] == "float"
    assert read(path, na=(error,)).columns["x"] == [0.5, None]


def test_a_formula_counts_by_its_saved_result(read, column, edited):
    path = column(formula("=1-1", 0), formula("=1+1.5", 2.5), formula('=""', "gap"))
    edited(path, lambda xml: xml.replace(b"gap", b""))
    assert read(path).columns["x"] == [0, 2.5, None]
    zeros = column("=1-1", "=2-2")
    edited(zeros, lambda xml: xml.replace(b' fullCalcOnLoad="1"', b""), "xl/workbook.xml")
    assert read(zeros).columns["x"] == [0, 0]


@pytest.mark.parametrize("saved", [b"<v>0</v>", b"<v></v>", b"<v />", b""])
@pytest.mark.parametrize("prefix", [False, True])
def test_a_formula_that_was_never_calculated_is_refused(read, column, edited, saved, prefix):
    def change(xml):
        xml = xml.replace(b"</f><v>0</v>", b"</f>" + saved) + b"\n"
        if prefix:
            xml = re.sub(rb"<(/?)(?=\w)", rb"<\1x:", xml).replace(b"xmlns=", b"xmlns:x=")
        return xml

    with raises("formula-error", DataError, match="row 3, column x: .*never saved"):
        read(edited(column(0.5, "=B2+1"), change))


def test_dates_that_a_spreadsheet_swapped_are_refused(read, column):
    texts = ["13/01/2024", "14/01/2024"]
    with raises("ambiguous-dates", DataError, match="row 4, column x: .*'13/01/2024'"):
        read(column(date(2024, 11, 1), date(2024, 12, 1), *texts))
    sound = read(column(date(2024, 1, 11), date(2024, 1, 12), *texts))
    assert sound.columns["x"] == ["2024-01-11", "2024-01-12", *texts]
