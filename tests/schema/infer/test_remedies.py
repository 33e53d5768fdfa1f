"""Each refusal or doubt of inference has its code and its file, and its remedies can be run."""

import shlex

import pytest

OBS = "date,obs\n2025-01-01,2"


def one_day(header, *rows):
    return "\n".join([f"date,{header}", *(f"2025-01-01,{row}" for row in rows)])


@pytest.fixture
def crps(run, write):
    def score(forecasts, options="", obs=OBS):
        return run(f"crps {write('f.csv', forecasts)} {write('o.csv', obs)} {options}")

    return score


@pytest.mark.parametrize(
    ("forecasts", "options", "code", "remedy", "expected"),
    [
        (one_day("fcst,value", "5,9"), "", "ambiguous-forecast", "--forecast-col value", 7),
        (one_day("Draw,Sample,value", "1,1,1", "2,1,3"), "", "ambiguous-forecast",
         "--member-col Draw --id Sample", 0.5),
        (one_day("k,A,B", "1,1.0,0.5", "2,3.0,0.5"), "--member-col k", "ambiguous-forecast",
         "--forecast-col A", 0.5),
        (one_day("mean,mu,sd", "5,9,0"), "--family norm", "ambiguous-forecast",
         "--param location=mean", 3),
        (one_day("location,skale", "5.0,0"), "--family norm", "missing-column",
         "--param scale=skale", 3),
        (one_day("forecast,lower,upper", "5,4,6"), "", "unknown-coverage",
         "--ignore lower,upper", 3),
        (one_day("fit,lo_80,hi_80", "5,4,6"), "--forecast-col fit", "unused-bounds",
         "--ignore lo_80,hi_80", 3),
        (one_day("member,value", "a,1", "b,3", "mean,9"), "", "summary-as-member",
         "--where 'member!=mean'", 0.5),
        (one_day("family,location,scale", "logis,5.0,0"), "--family norm", "family-overruled",
         "--ignore family", 3),
        (one_day("tz,forecast", "CET,5"), "", "local-time", "--ignore tz", 3),
        ("forecast\n5", "", "paired-by-position", "--key row", 3),
    ],
)  # fmt: skip
def test_a_remedy_ends_the_problem_and_gives_the_score(
    crps, cli, forecasts, options, code, remedy, expected
):
    ran = crps(forecasts, options)
    assert code in ran.codes and "f.csv" in ran.err.partition(f"[{code}]")[0]
    (command,) = {line for line in ran.tries if line.endswith(remedy)}
    mended = cli(*shlex.split(command)[1:])
    assert mended.value("crps") == pytest.approx(expected) and code not in mended.codes


@pytest.mark.parametrize(
    ("forecasts", "options", "status", "code", "named"),
    [
        (one_day("a", "x"), "", 3, "no-forecast", "--members"),
        (one_day("location,scale", "1.5,2"), "", 2, "missing-option", "--family norm"),
        (one_day("lower,upper", "1,2"), "", 2, "missing-option", "--coverage"),
        (one_day("m1,m2", "1,2"), "--family norm", 3, "option-conflict", "ensemble"),
        (one_day("family,location,scale", "gauss,1.5,2"), "", 3, "unknown-family", "line 2"),
        (one_day("m1,m2,w", "1,2,1"), "--member-weights w", 3, "option-conflict", "2 members"),
        (one_day("a,b", "1,2"), "--loss-col a --forecast-col b", 2, "option-conflict", "--loss"),
        (one_day("lead,d1", "1,2"), "--lead-cols d1", 3, "option-conflict", "--lead NAME"),
        (one_day("forecast", "1"), "--layout prophet", 3, "missing-column", "prophet"),
        ("date,forecast\n01/02/2025,1", "", 3, "ambiguous-dates", "f.csv, column date"),
        ("init,cutoff,lead,forecast\n2024-12-31,2024-12-30,1,5", "", 3, "ambiguous-time",
         "--issue-time cutoff --lead lead"),
        ("forecast\n1\n2", "", 3, "no-join-key", "f.csv and o.csv"),
    ],
)  # fmt: skip
def test_a_refusal_has_its_code_and_names_the_cause(crps, forecasts, options, status, code, named):
    ran = crps(forecasts, options)
    assert (ran.status, ran.codes[0]) == (status, code)
    assert named in ran.err


def test_either_named_outcome_can_be_made_the_event(run, cli, write):
    ran = run("brier " + write("f.csv", "id,prob,obs\n1,0.9,wet\n2,0.1,dry"))
    assert ran.codes == ["event-outcome"]
    scores = [cli(*shlex.split(line)[1:]).value("brier") for line in ran.tries]
    assert scores == pytest.approx([0.01, 0.81])


def test_a_column_is_no_lead_for_being_named_as_the_leads_first_letter(crps):
    forecasts = one_day("h,horizon,forecast", "01,1,5", "1,1,3")
    ran = crps(forecasts, "--lead horizon --id h")
    assert (ran.value("n"), ran.value("crps")) == (2, 2)


def test_the_remedy_for_a_join_without_a_time_keeps_a_pair_of_keys(crps, cli):
    forecasts, obs = "when,site,forecast\n2025-01-01,a,5", "date,stn,obs\n2024-06-01,a,2"
    ran = crps(forecasts, "--key site=stn", obs)
    assert ran.codes == ["no-join-key"]
    assert cli(*shlex.split(ran.tries[-1])[1:]).value("crps") == 3


def test_misplaced_observations_are_mentioned_by_a_command_with_no_obs_option(run, write, crps):
    alone = run(f"crps {write('f.csv', one_day('forecast', '5'))}")
    assert alone.codes == ["no-observation"] and "no file of observations" in alone.err
    swapped = crps(OBS, obs=one_day("forecast", "5"))
    assert swapped.codes == ["no-forecast"] and "If these are the observations" in swapped.err
