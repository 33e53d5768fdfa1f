import pytest

from fcscore.diagnostics import DataError
from tests.expect import raises

ROWS = "2015-03-17 12:00:00,1.5,2.5,3.5\n2015-03-17 13:00:00,1.5,2.5,3.5\n"


@pytest.mark.parametrize("times", [1, 20])
def test_a_river_forecast_is_an_ensemble_without_a_warning(cli, tmp_path, times):
    hours = [f"2015-03-17 {hour:02}:00:00" for hour in range(times)]
    rows = "".join(f"{hour},1.5,2.5,3.5\n" for hour in hours)
    (tmp_path / "f.csv").write_text(f"GMT,PLLC1,PLLC1,PLLC1\n,QINE,QINE,QINE\n{rows}")
    (tmp_path / "obs.csv").write_text("time,obs\n" + "".join(f"{hour},2.5\n" for hour in hours))
    ran = cli("crps", "f.csv", "obs.csv", "--key", "GMT=time")
    assert (ran.value("crps"), ran.value("n"), ran.err) == (pytest.approx(2 / 3 - 4 / 9), times, "")


def test_the_members_of_two_gauges_stay_apart(read):
    result = read("GMT,A,A,A,B,B,B\n" + ",QINE" * 6 + "\n2015-03-17 12:00:00,1,2,3,4,5,6\n")
    assert list(result.columns)[1:] == [f"{g}_member_{n}" for g in "AB" for n in (1, 2, 3)]


@pytest.mark.parametrize("units", ["", ",mm,mm,mm\n", ",kcfs,kcfs,kcfs\n"])
def test_other_columns_of_one_name_are_members_with_a_warning(read, units):
    result = read(f"time,flow,flow,flow\n{units}{ROWS}")
    assert result.columns["flow_member_3"] == [3.5, 3.5]
    assert result.codes == ["repeated-column-name"]


@pytest.mark.parametrize(
    "text",
    [
        f"time,obs,value,value\n{ROWS}",
        f"GMT,obs,PLLC1,PLLC1\n,QINE,QINE,QINE\n{ROWS}",
        f"time,x,x,x\n,mm,mm,cm\n{ROWS}",
        f"a,b,c,d\ntime,m1,m2,m2\n{ROWS}",
        "x,x,obs,x\n1,2,3,4\n5,6,7,8\n",
        "site,site,site,x\na,b,c,1.5\nd,e,f,2.5\n",
        "GMT" + ",A" * 6 + "\n" + ",QINE" * 3 + ",SSTG" * 3 + "\n2015-03-17,1,2,3,4,5,6\n",
    ],
)
def test_any_other_repeated_name_is_refused(read, text):
    with raises("malformed-table", DataError, match="both named"):
        read(text)
