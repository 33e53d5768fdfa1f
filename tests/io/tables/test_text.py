import bz2
import csv
import gzip
import io
import lzma
import math
import random
import zipfile

import pyarrow as pa
import pytest

from fcscore.diagnostics import DataError, Location, UsageError
from tests.expect import raises

CLEAN = "date,station,obs\n2024-01-30,Köln,1.5\n2024-01-31,01,-0.25\n2024-02-01,NA,12\n"
EXPECTED = {
    "date": ["2024-01-30", "2024-01-31", "2024-02-01"],
    "station": ["Köln", "01", "NA"],
    "obs": [1.5, -0.25, 12.0],
}
HEADER, *ROWS = CLEAN.splitlines()
BODY = "".join(f"{row}\n" for row in ROWS)


def offered(diagnostic):
    """The options that each remedy sets."""
    return [dict(remedy.options) for remedy in diagnostic.remedies if remedy.options]


def each_line(change, text=CLEAN):
    return "".join(f"{change(line)}\n" for line in text.splitlines())


def numbered(header, cell):
    return f"{header}\n" + "".join(f"{cell.format(i + 1)}{row}\n" for i, row in enumerate(ROWS))


def zipped(data):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("t.csv", data)
    return file.getvalue()


COMPRESSORS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda data: pa.compress(data, "zstd", asbytes=True),
    "zip": zipped,
}
FORMS = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": CLEAN.replace("1.5", '"1,5"').replace("-0.25", '"-0,25"'),
    "pipes": CLEAN.replace(",", "|"),
    "aligned": each_line(lambda line: "".join(f"{cell:>12}" for cell in line.split(",")) + "  "),
    "spaces and tabs": CLEAN.replace(",01,", " 01\t\t").replace(",", "  "),
    "spaces and quotes": each_line(lambda line: '  "' + line.replace(",", '"  "') + '"'),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr cr lf": CLEAN.replace("\n", "\r\r\n"),
    "no final line end": CLEAN.rstrip(),
    "dos end of file": CLEAN + "\x1a",
    "bom": CLEAN.encode("utf-8-sig"),
    "bom and quotes": each_line(lambda line: '"' + line.replace(",", '","') + '"').encode(
        "utf-8-sig"
    ),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "decomposed letters": CLEAN.replace("ö", "o\u0308"),
    "title": f"Rain, by station\n\n{CLEAN}",
    "title as wide as the table": f"Rain, daily, checked\n{CLEAN}",
    "title longer than the table": "Some words\n" * 8 + CLEAN,
    "notes longer than the table": "Station list, checked\n" * 8 + CLEAN,
    "padded title": f"Rain,,\n,,\n{CLEAN}",
    "details": f"Exported,2024-03-01\nRows,3\n\n{CLEAN}",
    "title with a quote": f'"Rain report\n{CLEAN}',
    "comments": f'# a, b, c\n#units: mm "\n{HEADER}\n# more\n{BODY}#2024-02-02,x,1\n',
    "many comments": "# remark\n" * 3000 + CLEAN,
    "commented header": f"# made by numpy\n# {CLEAN}",
    "commented header with spaces": f"# {CLEAN}".replace(",", " "),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "units": f"{HEADER}\n,,mm\n{BODY}",
    "dashes for units": f"{HEADER}\n,,-\n{BODY}",
    "units in brackets": f"{HEADER}\n[UTC],[-],[mm/d]\n{BODY}",
    "groups above names": f"key,key,value\n{CLEAN}",
    "blank rows": f'\n\n{HEADER}\n\n{ROWS[0]}\n   \n,,\n{ROWS[1]}\n"","",""\n{ROWS[2]}\n,,\n\n',
    "stray spaces": CLEAN.replace(",", " , "),
    "no-break spaces": CLEAN.replace(",", "\xa0,\xa0"),
    "spaces before quotes": each_line(lambda line: '"' + line.replace(",", '", "') + '"'),
    "single quotes": each_line(lambda line: "'" + line.replace(",", "','") + "'"),
    "excel guards": CLEAN.replace(",01,", ',="01",').replace("1.5", "'1.5"),
    "trailing separators": each_line(lambda line: line + ","),
    "trailing separators in rows": f"{HEADER}\n" + each_line(lambda line: line + ",", BODY),
    "trailing separator in header": f"{HEADER},\n{BODY}",
    "one trailing separator": CLEAN.replace("1.5", "1.5,"),
    "pandas index": numbered(f",{HEADER}", "{},"),
    "pandas index twice": numbered(f",Unnamed: 0,{HEADER}", "{0},{0},"),
    "write.csv": numbered(f'"",{HEADER}', '"{}",'),
    "write.table": numbered('"date" "station" "obs"', '"{}" ').replace(",", " "),
    "joined with cat": f"{HEADER}\n{ROWS[0]}\n\ufeff{HEADER}\n{ROWS[1]}\n{HEADER}\n{ROWS[2]}\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "psql": f"{HEADER}\n-----+-----+----\n{BODY}(3 rows)\n".replace(",", " | "),
    "markdown": each_line(
        lambda line: f"| {line.replace(',', ' | ')} |", f"{HEADER}\n---,---,---:\n{BODY}"
    ),
    "other digits": CLEAN.replace("1.5", "\uff11.\uff15").replace("-0.25", "\u22122.5D-1"),
    "two gzip members": gzip.compress(CLEAN[:30].encode()) + gzip.compress(CLEAN[30:].encode()),
    "gzip of utf-16": gzip.compress(CLEAN.encode("utf-16")),
    **{name: compress(CLEAN.encode()) for name, compress in COMPRESSORS.items()},
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_as_the_clean_file(read, form):
    result = read(FORMS[form])
    assert result.columns == EXPECTED
    assert result.table.types == {"date": "time", "station": "text", "obs": "float"}
    assert result.table.sample_column("station").to_pylist() == EXPECTED["station"]
    assert not result.warnings


@pytest.mark.parametrize("form", FORMS)
def test_any_one_column_has_the_same_rows(read, form):
    assert read(FORMS[form], ["station"], []).columns == {"station": EXPECTED["station"]}
    assert read(FORMS[form], [], ["obs"]).columns == {"obs": EXPECTED["obs"]}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("obs\n1.5\n2\n", {"obs": [1.5, 2]}),
        ("obs\n1,5\n2,25\n", {"obs": [1.5, 2.25]}),
        ('obs\n1.5\n""\nNA\n', {"obs": [1.5, None, None]}),
        ("Daily rain\n\nrain in mm\n1.5\n2\n", {"rain in mm": [1.5, 2]}),
        ("id,1,2\nA,1.5,2.5\n", {"id": ["A"], "1": [1.5], "2": [2.5]}),
        ("id,10,20\nA,1.5,2.5\n", {"id": ["A"], "10": [1.5], "20": [2.5]}),
        ("id,0.1,0.5\nA,1.5,2.5\n", {"id": ["A"], "0.1": [1.5], "0.5": [2.5]}),
        ("Title\nid,0.1,0.5\nA,1.5,2.5\n", {"id": ["A"], "0.1": [1.5], "0.5": [2.5]}),
        ("0,1\n1.5,2.5\n", {"0": [1.5], "1": [2.5]}),
        (",0,1\n0,1.5,2.5\n1,0.5,2.5\n", {"0": [1.5, 0.5], "1": [2.5, 2.5]}),
        (",obs\n2024-01-01,1.5\n", {"index": ["2024-01-01"], "obs": [1.5]}),
        (",obs\n20240101,1.5\n", {"index": ["20240101"], "obs": [1.5]}),
        (",obs\nOslo,1.5\n", {"index": ["Oslo"], "obs": [1.5]}),
        ("id,obs\n#1,1.5\n#2,2\n", {"id": ["#1", "#2"], "obs": [1.5, 2]}),
        ("id,obs\nTotal,1.5\n", {"id": ["Total"], "obs": [1.5]}),
        ("id,obs\na;b,1.5\nc;d,2\n", {"id": ["a;b", "c;d"], "obs": [1.5, 2]}),
        ("id;obs\na, b;1,5\nc, d;2,5\n", {"id": ["a, b", "c, d"], "obs": [1.5, 2.5]}),
        ('id,obs\n5" disk,1.5\n"a ""b""",2\n', {"id": ['5" disk', 'a "b"'], "obs": [1.5, 2]}),
        ('id obs\n"New  York" 1.5\n', {"id": ["New  York"], "obs": [1.5]}),
        ('id,"rain\n(mm)"\na,1.5\n', {"id": ["a"], "rain (mm)": [1.5]}),
        ("id,group\na,b\nc,d\n", {"id": ["a", "c"], "group": ["b", "d"]}),
        ("m,s\n1.5,2.5\n", {"m": [1.5], "s": [2.5]}),
        ("a,b\n\n1,2\n3,4\n", {"a": ["1", "3"], "b": ["2", "4"]}),
        ("n,id\n15,06\n46,US\n9,06\n", {"n": ["15", "46", "9"], "id": ["06", "US", "06"]}),
        ("x,id\n,s\n0.5,s\n", {"x": [None, 0.5], "id": ["s", "s"]}),
        ("id,obs\n", {"id": [], "obs": []}),
        ("id,obs\na,NA\n", {"id": ["a"], "obs": ["NA"]}),
        (
            "valid time,obs\n2024-01-01 06:00,1.5\n",
            {"valid time": ["2024-01-01 06:00"], "obs": [1.5]},
        ),
        (
            "Station,Oslo\nHeight,94\nSource,MET\n\nid,obs\n1,1.5\n2,2.5\n",
            {"id": ["1", "2"], "obs": [1.5, 2.5]},
        ),
    ],
)
def test_headers_are_told_from_titles_and_data(read, text, expected):
    assert read(text).columns == expected


def test_types_say_what_the_sample_looks_like(read):
    table = read(
        "a,b,c,d,e,f,g,h\n01,20240131,1.5,31/01/2024,1 days 00:00:00,TRUE,NA,x\n"
        "n/a,20240201,-Inf,01/02/2024,24h,false,,2\n"
    ).table
    expected = "integer integer float time duration boolean empty text"
    assert " ".join(table.types.values()) == expected


def test_missing_infinite_and_boolean_spellings(read):
    missing = ["", "NA", "nan", "N/A", "#N/A", "NULL", "None", ".", "-", " na ", "<NA>", "\\N"]
    others = {"Inf": math.inf, "-infinity": -math.inf, "1.#INF": math.inf, "TRUE": 1, "false": 0}
    text = "id,x\n" + "".join(f"a,{cell}\n" for cell in [*missing, *others])
    assert read(text, [], ["x"]).columns["x"] == [None] * len(missing) + list(others.values())


def test_an_undeclared_code_warns_and_a_declared_one_is_missing(read):
    text = "id,x\na,-999\nb,-999.0\nc,1.5\nd,void\n"
    (warning,) = read(text, na=("void",)).warnings
    assert (warning.code, offered(warning)) == ("missing-value-code", [{"na": "-999"}])
    result = read(text, na=("-999", "void"))
    assert result.columns["x"] == [None, None, 1.5, None]
    assert not result.warnings


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["1,234.5", "2,345", "7"], {}, [1234.5, 2345, 7]),
        (["1.234,5", "2.345", "7"], {}, [1234.5, 2345, 7]),
        (["1,234,567", "2,345"], {}, [1234567, 2345]),
        (["1 234,5", "2\u202f345"], {}, [1234.5, 2345]),
        (["1'234.5"], {}, [1234.5]),
        (["1,234", "0,125"], {}, [1.234, 0.125]),
        (["1,234"], {"decimal": ","}, [1.234]),
        (["1,234"], {"thousands": ","}, [1234]),
        (["1.234", "987"], {"thousands": "."}, [1234, 987]),
        (["1.234", "987"], {"decimal": "."}, [1.234, 987]),
        (["1.234", "0.5"], {"decimal": ","}, [1.234, 0.5]),
    ],
)
def test_marks_come_from_proof_or_from_options(read, cells, options, expected):
    result = read("id;x\n" + "".join(f"a;{cell}\n" for cell in cells), **options)
    assert result.columns["x"] == expected
    assert not result.warnings


@pytest.mark.parametrize(
    "text",
    [
        "id;x\na;1,234\nb;5\n",
        'id,x\na,"1,234"\nb,0.5\n',
        "id;x\na;1.234\nb;987\n",
        "id;x\na;1.234\nb;0,5\n",
    ],
)
def test_a_number_with_two_readings_is_refused(read, text):
    with raises("ambiguous-number", DataError) as caught:
        read(text)
    mark = "," if "1,234" in text else "."
    assert offered(caught.value) == [{"decimal": mark}, {"thousands": mark}]


def test_points_between_semicolons_that_prove_nothing_warn(read):
    result = read("id;x\na;1.234\nb;12.345\n")
    assert result.columns["x"] == [1.234, 12.345]
    assert result.codes == ["decimal-mark-assumed"]
    assert {"thousands": "."} in offered(result.warnings[0])


def test_the_remedy_works_where_columns_disagree(read):
    text = "lat;x\n47.123;0,5\n"
    with raises("ambiguous-number", DataError) as caught:
        read(text)
    assert read(text, **offered(caught.value)[0]).columns == {"lat": [47.123], "x": [0.5]}


def test_options_meant_for_another_file_leave_a_clean_one_alone(read):
    options = {"separator": ";", "decimal": ",", "encoding": "cp1250", "header_line": 3}
    assert read(CLEAN, **options).columns == EXPECTED
    assert read("id,x\na,1.234\n", decimal=",").columns["x"] == [1.234]


def test_a_long_preamble(read):
    assert read("Some words\n" * 100 + CLEAN + BODY * 20).columns["obs"] == EXPECTED["obs"] * 21
    assert read("Some words\n" * 100 + CLEAN).columns == EXPECTED
    assert read("Some words\n" * 900 + CLEAN, header_line=901).columns == EXPECTED


def test_options_override_the_guesses(read):
    text = "id:x\nold:names\nŁódź:1.5\n".encode("cp1250")
    result = read(text, separator=":", encoding="windows-1250", header_line=2)
    assert result.columns == {"old": ["Łódź"], "names": [1.5]}


@pytest.mark.parametrize(
    "options",
    [{"separator": "ab"}, {"decimal": ";"}, {"encoding": "zlib"}, {"header_line": 0}],
)
def test_impossible_options_are_usage_errors(read, options):
    with raises("invalid-option", UsageError, match=next(iter(options))):
        read(CLEAN, **options)


def test_a_guessed_code_page_warns_only_where_labels_depend_on_it(read):
    result = read(CLEAN.encode("cp1252"))
    assert result.columns == EXPECTED
    assert result.codes == ["encoding-assumed"]
    assert list(offered(result.warnings[0])[0]) == ["encoding"]
    assert not read(CLEAN.encode("cp1252"), ["date"], ["obs"]).warnings


def test_a_row_of_totals_is_left_out_with_a_warning(read):
    result = read(CLEAN + "Total,,13.25\n")
    assert result.columns == EXPECTED
    assert result.codes == ["total-row-skipped"]
    assert read("id,day,x\na,2024-01-01,1.5\nTotal,,1.5\n").columns["x"] == [1.5]


def test_marked_numbers_do_not_turn_a_column_into_labels(read):
    with raises("bad-number", match=r"line 2, column x: '\(1\.5\)'"):
        read("id,x\na,(1.5)\nb,(2.5)\nc,<0.1\nd,3.5\n")


@pytest.mark.parametrize(
    ("content", "code", "line", "detail"),
    [
        ("", "empty-file", None, None),
        ("# nothing\n", "empty-file", None, "comments"),
        (BODY, "malformed-table", 1, "header_line=1"),
        ("a,A \n1,2\n", "malformed-table", None, "1 and 2"),
        (CLEAN.replace("1.5", "ca. 1"), "bad-number", 2, 'na="ca. 1"'),
        ("id,obs\na,trace\nb,1.5\nc,2\n", "bad-number", 2, "'trace'"),
        (CLEAN.replace("-0.25", "#DIV/0!"), "bad-number", 3, "'#DIV/0!'"),
        (CLEAN.replace("1.5", "1,5"), "malformed-table", 2, "4 fields"),
        (CLEAN.replace("Köln,", ""), "malformed-table", 2, "2 fields"),
        ("date,obs\n2024-01-01,1,5\n2024-01-02,2,5\n", "malformed-table", 2, "3 fields"),
        ("id,obs\n1,1,5\n2,2,5\n", "malformed-table", 2, "3 fields"),
        (CLEAN[:-5], "malformed-table", 4, "cut off"),
        ('obs,id\n1.5,"a\n2.5,b\n3.5,"c"\n', "malformed-table", 2, "quote"),
        ('obs,id\n1.5,"a"\n2.5,"b', "malformed-table", 3, "(?s)quote.*cut off"),
        (CLEAN + "\0\0\0\0", "bad-encoding", 5, "zero byte"),
        (CLEAN.encode("utf-16")[:-1], "bad-encoding", None, "utf-16"),
        (b"\xef\xbb\xbf" + CLEAN.encode("cp1252"), "bad-encoding", 2, "UTF-8"),
        (b"\x89HDF\r\n", "unreadable-file", None, "NetCDF"),
        ("<!DOCTYPE html>\n<title>404</title>", "unreadable-file", None, "web page"),
    ],
)
def test_faults_name_their_line_and_cause(read, content, code, line, detail):
    with raises(code, DataError, match=detail) as caught:
        read(content, [], ["obs"])
    column = "obs" if code == "bad-number" else None
    assert caught.value.locations == (Location("t.csv", line=line, column=column),)


def test_text_is_allowed_only_in_the_column_that_is_named(read):
    table = read("id,x,y\na,1.5,2\nb,trace,3\nc,2.5,4\n", ["id"], []).table
    (piece,) = table.pieces(["id"], ["x", "y"])
    (batch,) = piece.read(allow_text_in="x")
    (cells,) = batch.non_numeric
    assert str(batch.rows["x"].to_pylist()) == "[1.5, nan, 2.5]"
    assert cells.error(0, batch.origin.locate).locations == (Location("t.csv", 3, column="x"),)
    with raises("bad-number"):
        list(piece.read(allow_text_in="y"))


@pytest.mark.parametrize("name", COMPRESSORS)
def test_a_truncated_archive_is_refused(read, name):
    data = COMPRESSORS[name]((CLEAN + BODY * 2_000).encode())
    for size in (len(data) // 2, len(data) - 3):
        with raises("unreadable-file", DataError, match="truncated"):
            read(data[:size])


def test_a_last_number_that_was_cut_short_warns(read):
    text = "id,x\n" + "".join(f"a,{i}.125\n" for i in range(9))
    assert read(text[:-3]).codes == ["file-cut-off"]
    assert not read(text[:-1]).warnings


def test_limits_refuse_endless_lines_and_columns(read):
    with raises("limit-exceeded", DataError, match="line 2: .* 16 MB"):
        read(gzip.compress(b"id,x\n" + b"1" * (2**24 + 2**17), 1))
    with raises("limit-exceeded", DataError, match="100,001 columns"):
        read(",".join(f"m{i}" for i in range(100_001)) + "\n" + "1," * 100_000 + "1\n")


def test_lines_longer_than_the_window_for_cuts(read, small_pieces):
    names = [f"m{i}" for i in range(300)]
    result = read(",".join(names) + "\n" + (",".join(["0.500000000"] * 300) + "\n") * 3)
    assert result.columns == {name: [0.5] * 3 for name in names}


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_what_changes_late_in_a_file_is_still_read(read, small_pieces, pack):
    text = "id;x\n" + "".join(f"{i};{i}\n" for i in range(5000)) + 'US;0,5\n"K\nö";NA\n'
    result = read(pack(text.encode("cp1252")), ["id"], ["x"])
    assert len(result.pieces) > 5
    assert sum(piece.size for piece in result.pieces) == result.table.size
    assert result.columns["id"] == [*map(str, range(5000)), "US", "K\nö"]
    assert result.columns["x"] == [*range(5000), 0.5, None]
    assert result.locate(5000) == Location("t.csv", line=5002)


def test_a_file_that_is_replaced_during_the_run_is_refused(read, contents, tmp_path):
    table = read(CLEAN).table
    (tmp_path / "t.csv").write_text(CLEAN + BODY)
    with raises("file-changed", DataError):
        contents(table)


@pytest.mark.parametrize("seed", range(60))
def test_random_tables_in_random_dialects_read_back_with_their_lines(read, small_pieces, seed):
    rng = random.Random(seed)
    separator, end = rng.choice(",;\t| "), rng.choice(["\n", "\r\n", "\r"])
    decimal = rng.choice(".,")
    words = ["Oslo", "01", "NA", "São Paulo", "a,b", "a;b", 'a "b"', "x|y", "a\n1,b", "é#"]
    words = rng.sample(words, rng.randint(1, len(words)))
    count = rng.choice([1, 2, 5, 40, 700])
    columns = {"site": [rng.choice(words) for _ in range(count)]}
    for name in ("x", "y", "z")[: rng.randint(1, 3)]:
        columns[name] = [rng.gauss(0, 10 ** rng.randint(-7, 7)) for _ in range(count)]
    names = rng.sample(list(columns), len(columns))
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])

    def record(cells):
        line = io.StringIO()
        csv.writer(line, delimiter=separator, quoting=quoting).writerow(cells)
        return line.getvalue().removesuffix("\r\n") + end

    text = rng.choice(["", f"# remark{end}", f"Forecasts{end}{end}"]) + record(names)
    lines = []
    for row in range(count):
        if rng.random() < 0.01:
            text += rng.choice(["", "  ", "# a remark"]) + end
        lines.append(len(text.splitlines()) + 1)
        cells = [columns[name][row] for name in names]
        text += record([c if isinstance(c, str) else repr(c).replace(".", decimal) for c in cells])
    data = text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    result = read(
        rng.choice([bytes, bytes, *COMPRESSORS.values()])(data), ["site"], list(columns)[1:]
    )
    assert result.columns == columns
    row = rng.randrange(count)
    assert result.locate(row) == Location("t.csv", line=lines[row])
