import pytest

HEADERS = [
    '"","Point Forecast","Lo 80","Hi 80","Lo 95","Hi 95"',
    '"","Point.Forecast","Lo.80","Hi.80","Lo.95","Hi.95"',
    "index,point_forecast,lo_80,hi_80,lo_95,hi_95",
]


@pytest.mark.parametrize("header", HEADERS)
def test_the_bounds_are_quantiles_around_the_point(cli, write, header):
    write("f.csv", f'{header}\n"Jan 1959",10,8,12,7,13\n"Feb 1959",20,18,22,17,23')
    write("obs.csv", "month,actual\nFeb 1959,21\nJan 1959,11")
    ran = cli("score", "f.csv", "obs.csv", "--key", "index=month", "--score", "wis,ae")
    assert (ran.value("wis"), ran.value("ae"), ran.err) == (pytest.approx(0.42), 1, "")


@pytest.mark.parametrize("times", [("1959 Q1", "1959 Q2"), ("1959", "1960"), ("3.143", "3.286")])
def test_the_row_names_of_other_frequencies(cli, write, times):
    write("f.csv", f'"","Point Forecast"\n"{times[0]}",10\n"{times[1]}",20')
    write("obs.csv", f"when,obs\n{times[1]},23\n{times[0]},11")
    ran = cli("score", "f.csv", "obs.csv", "--key", "index=when", "--score", "ae")
    assert (ran.value("ae"), ran.err) == (2, "")


def test_several_series(cli, write):
    write("f.csv", """
        "","Time","Series","Point Forecast","Lo 50","Hi 50"
        "1","Jan 1980","male",10,8,12
        "2","Jan 1980","female",20,18,22
    """)  # fmt: skip
    write("obs.csv", "Time,Series,obs\nJan 1980,female,23\nJan 1980,male,10")
    ran = cli("score", "f.csv", "obs.csv", "--score", "is")
    assert (ran.value("is"), ran.err) == ((4 + 4 + 4) / 2, "")
