import pandas as pd


def facts(ran, topic, field="value"):
    return {row["name"]: row[field] for row in ran.json if row["topic"] == topic}


def test_check_shows_format_roles_keys_and_counts(cli, write):
    write("f.csv", "site;date;lead;mu;sd;note\na;2024-01-01;1;0,5;1;1,5\nb;2024-01-01;1;0,5;1;2,5")
    write("o.parquet", pd.DataFrame({"site": ["a"], "date": ["2024-01-01"], "rain": [1.0]}))
    ran = cli("check", "f.csv", "o.parquet", "--family", "norm", "--format", "json")
    assert (ran.status, ran.err) == (0, "")
    assert facts(ran, "format")["separator"] == "semicolon"
    assert facts(ran, "column") == {
        "site": "key",
        "date": "key",
        "lead": "identity",
        "mu": "parameter location",
        "sd": "parameter scale",
        "note": "not used",
        "rain": "observation",
    }
    assert facts(ran, "key") == {
        "identity": "site, date, lead",
        "join": "date, site",
        "time": "date",
    }
    counts = facts(ran, "cases", "count")
    assert (counts["forecasts"], counts["matched"], counts["no observation"]) == (2, 1, 1)


def test_check_says_the_same_in_words_on_a_terminal(cli, write):
    write("f.csv", "site,forecast\na,1\nb,1")
    text = cli("check", "f.csv", write("o.csv", "site,obs\na,2"), "--format", "table").out
    assert "observations on: site" in text and "1 without an observation" in text
    assert "[missing-observation]" in text and "impossible" not in text


def test_check_lists_the_first_faults_with_their_lines(cli, write):
    write("f.csv", "id,q10,q90,obs\na,1,2,0\nb,3,2,0\nc,1,2,inf")
    ran = cli("check", "f.csv", "--format", "json")
    assert ran.status == 3
    assert [row["line"] for row in ran.json if row["topic"] == "fault"] == [3, 4]
    assert "f.csv, line 3" in cli("check", "f.csv", "--format", "table").out


def test_check_shows_what_it_can_of_a_file_that_it_cannot_understand(cli, write):
    ran = cli("check", write("f.csv", "id,this,that\na,1.5,2"), "--format", "json")
    assert ran.status == 3
    assert facts(ran, "column") == {"id": "text", "this": "float", "that": "integer"}
    assert "[no-forecast]" in ran.json[-1]["value"] and ran.codes == ["no-forecast"]


def test_families_and_scores_are_listed(cli):
    assert len(cli("families").rows) == 35
    parameters = {row["parameter"]: row for row in cli("families", "cnorm").rows}
    assert list(parameters) == ["location", "scale", "lower", "upper"]
    assert (parameters["scale"]["domain"], parameters["upper"]["default"]) == (">= 0", "inf")
    misspelt = cli("families", "cnorn")
    assert misspelt.codes == ["unknown-family"] and "'cnorm'" in misspelt.err
    assert "quantiles" in {row["score"]: row["forecasts"] for row in cli("scores").rows}["wis"]
