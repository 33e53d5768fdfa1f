import random
from datetime import date

import pytest

from fcscore.diagnostics import DataError
from fcscore.diagnostics.render import PYTHON
from tests.expect import raises

HEADER = ["date", "site", "obs", "m1", "m2"]
ROWS = [[date(2024, 1, 10 + i), "ab"[i % 2], i + 0.5, i * i + 0.25, 3.5 - i] for i in range(6)]
SUMS = [18.0, 56.5, 6.0]
MEANS = [total / 6 for total in SUMS]
PLAIN = [HEADER, *ROWS]


def columns(rows):
    return {name: list(cells) for name, *cells in zip(*rows, strict=True)}


def merged(value, down=0, across=0):
    def write(sheet, row, column):
        sheet.merge_range(row, column, row + down, column + across, "")
        sheet.write(row, column, value)

    return write


def covered(sheet, row, column):
    """A cell under a merged one."""


SAME_TABLE = {
    "title": [["Rain, 2024"], *PLAIN],
    "merged title": [[merged("Rain", down=1, across=4)], [], *PLAIN],
    "details": [["Station", 11120], ["Made", date(2024, 3, 1)], ["Height:", 5.5], [], *PLAIN],
    "details without a gap": [["Station", 11120], *PLAIN],
    "margins": [[], [], *([None, None, *row] for row in PLAIN)],
    "title in the margin": [["Rain"], *([None, *row] for row in PLAIN)],
    "groups": [["When and where", None, None, merged("Members", across=1)], *PLAIN],
    "two rows of names": [
        [*(merged(name, down=1) for name in HEADER[:3]), merged("Members", across=1)],
        [covered] * 3 + HEADER[3:],
        *ROWS,
    ],
    "names above": [[*HEADER[:2], "Values"], [None] * 2 + HEADER[2:], *ROWS],
    "names below": [
        [None, None, "truth", merged("model", across=1)],
        [None, None, *HEADER[2:]],
        HEADER[:2],
        *ROWS,
    ],
    "units": [HEADER, [None, None, "mm", "mm", "mm"], *ROWS],
    "empty rows": [HEADER, [], *ROWS[:2], [], [" "], *ROWS[2:5], [], ROWS[5]],
    "empty column": [[*row[:2], None, *row[2:]] for row in PLAIN],
    "printed pages": [["Rain"], *PLAIN[:4], [], ["Rain"], HEADER, *ROWS[3:]],
    "notes": [*PLAIN, ["Source: 2 gauges"], ["1) provisional"]],
    "notes apart": [*PLAIN, [], ["Source", "our gauges"], [None, None, merged("End", across=2)]],
    "jottings": [HEADER, [*ROWS[0], None, "RMSE", 0.5], *ROWS[1:], [], [None] * 7 + [3.5]],
    "far jotting": [*PLAIN, [lambda sheet, *_: sheet.write("BZ900", "x")]],
    "row numbers": [[None, *HEADER], *([i, *row] for i, row in enumerate(ROWS))],
}


@pytest.mark.parametrize("rows", SAME_TABLE.values(), ids=SAME_TABLE)
def test_what_surrounds_a_table_changes_nothing(read, book, rows):
    result = read(book(rows))
    assert (result.columns, result.warnings) == (columns(PLAIN), [])


@pytest.mark.parametrize("start", [0, 1, 2], ids=["dates", "labels", "numbers alone"])
@pytest.mark.parametrize(
    "below",
    [
        [["Total", *SUMS]],
        [[], ["Mittelwert", *MEANS]],
        [[None, *SUMS]],
        [["Yhteensä", *SUMS], ["Keskiarvo", *MEANS], [], ["Source: gauges"]],
    ],
)
def test_totals_are_left_out_with_a_warning(read, book, start, below):
    def placed(label=None, *numbers):
        return [*[label, None][: 2 - start], *numbers] if numbers else [label]

    table = [row[start:] for row in PLAIN]
    result = read(book([*table, *(placed(*row) for row in below)]))
    assert result.columns == columns(table)
    (warning,) = result.warnings
    assert (warning.code, warning.locations[0].part) == ("total-row-skipped", "sheet 'Data'")


@pytest.mark.parametrize("start", [0, 1])
def test_subtotals_are_left_out(read, book, start):
    def total(label, rows):
        return [None, label, *(sum(row[at] for row in rows) for at in (2, 3, 4))]

    rows = [HEADER, *ROWS[:3], total("a Total", ROWS[:3]), *ROWS[3:5], total("b Total", ROWS[3:5])]
    rows += [ROWS[5], total("c Total", ROWS[5:]), total("Grand Total", ROWS)]
    result = read(book([row[start:] for row in rows]))
    assert result.columns == columns([row[start:] for row in PLAIN])
    assert result.codes == ["total-row-skipped"]
    assert "Rows 5, 8, 10 and 11 " in PYTHON.render(result.warnings[0])


def test_a_row_that_may_be_data_is_kept(read, book):
    dated = [*PLAIN, [date(2024, 1, 16), "Total", *SUMS]]
    result = read(book(dated))
    assert (result.columns, result.warnings) == (columns(dated), [])
    named = [*(row[1:] for row in PLAIN), ["Total", 1.5, 2.5, 3.5]]
    dittoed = [HEADER, *([None if i % 2 else row[0], *row[1:]] for i, row in enumerate(ROWS))]
    ended = [HEADER, *([row[0] if i < 8 else None, *row[1:]] for i, row in enumerate(ROWS * 3))][
        :16
    ]
    for rows in (named, dittoed, ended):
        result = read(book(rows))
        assert result.columns == columns(rows)
        assert result.codes == ["possible-total-row"]


def test_small_whole_numbers_are_not_taken_for_totals(read, book):
    rng = random.Random(0)
    for _ in range(40):
        rows = [[f"s{i}", rng.randrange(2), rng.randrange(4)] for i in range(rng.randrange(1, 12))]
        table = [["site", "obs", "forecast"], *rows]
        assert read(book(table)).columns == columns(table)


def test_merged_cells_share_their_value(read, book):
    rows = [
        ["site", "lead", "m1", "m2"],
        [merged("a", down=1), 1, 0.5, 1.5],
        [covered, 2, merged(2.5, across=1)],
        [merged("b", down=500), 1, 3.5, 4.5],
        [covered, 2, 5.5, 7.5],
    ]
    assert read(book(rows)).columns == {
        "site": ["a", "a", "b", "b"],
        "lead": [1, 2, 1, 2],
        "m1": [0.5, 2.5, 3.5, 5.5],
        "m2": [1.5, 2.5, 4.5, 7.5],
    }


def test_one_name_across_several_columns_makes_them_members(read, book):
    result = read(book([["date", "site", merged("flow", across=2)], *ROWS]))
    assert result.columns["flow_member_3"] == columns(PLAIN)["m2"]
    assert result.codes == ["repeated-column-name"]


@pytest.mark.parametrize("title", [[], [["Quantiles", None, 2024], []]])
@pytest.mark.parametrize("start", [0, 1])
def test_numbers_as_names(read, book, title, start):
    def percent(sheet, row, column):
        sheet.write(row, column, 0.05, sheet.styled("0%"))

    for written, names in (([percent, 0.1 + 0.2, 0.95], "0.05 0.3 0.95"), ([1, 2, 3], "1 2 3")):
        rows = [row[start:] for row in [["date", "site", *written], *ROWS]]
        assert list(read(book([*title, *rows])).columns)[-3:] == names.split()


def test_the_header_can_be_named_and_must_exist(read, book):
    rows = [*([f"note {i}", "x", "y"] for i in range(200)), *PLAIN]
    result = read(book(rows), header_line=201)
    assert result.columns == columns(PLAIN)
    assert str(result.locate(2)).endswith("t.xlsx, sheet 'Data', row 204")
    with raises("malformed-table", DataError, match="(?s)sheet 'Data', row 2: .*header_line"):
        read(book([[], *ROWS]))


def test_one_column_and_one_row(read, book):
    assert read(book([["obs"], [1.5], [2.5], [4.0]])).columns == {"obs": [1.5, 2.5, 4.0]}
    assert read(book(PLAIN[:2])).columns == columns(PLAIN[:2])


def test_a_second_table_below_is_never_silent(read, book):
    below = [[], ["date", "site", "m2", "m1", "obs"], *ROWS]
    with raises("bad-number", DataError, match="row 9, column obs: 'm2'"):
        read(book([*PLAIN, *below]), [], ["obs"])
    result = read(book([*PLAIN, [], ["score", "value"], ["bias", 0.5], ["rmse", 1.5]]))
    assert result.columns == columns(PLAIN)
    assert result.codes == ["total-row-skipped"]
    assert "Rows 9, 10 and 11 " in PYTHON.render(result.warnings[0])
