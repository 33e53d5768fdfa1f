"""Files that cannot be read: named all at once, or set aside."""

import shutil

import pandas as pd
import pytest

import fcscore
from tests.expect import raises
from tests.release.replay import FILES

SKIP = 'input.bad_files = "skip"'


def cut_short(path):
    path.write_bytes(path.read_bytes()[:-40])


def change(old, new):
    return lambda path: path.write_text(path.read_text().replace(old, new, 1))


def without(column):
    return lambda path: pd.read_csv(path).drop(columns=column).to_csv(path, index=False)


def broken_link(path):
    path.unlink()
    path.symlink_to("nowhere")


def damaged_inside(path):
    content = path.read_bytes()
    path.write_bytes(content[:4] + bytes(300) + content[304:])


def word(path):
    pd.read_csv(path).assign(obs=lambda rows: ["ERR", *rows.obs[1:]]).to_csv(path, index=False)


def twice(path):
    frame = pd.read_csv(path)
    pd.concat([frame, frame[:1].assign(location=9)]).to_csv(path, index=False)


def results(site):
    return {name: data for name, data in site.files().items() if name.startswith(("summ", "comp"))}


@pytest.fixture
def daily(site):
    """With a file of observations for each week."""
    for week in range(7):
        site.write(f"obs/{week}.csv", site.obs[21 * week : 21 * (week + 1)])
    site.configure(SKIP, observations='observations = "obs"')
    return site


DAMAGE = {
    "emos/0.csv": lambda path: path.write_text(""),
    "emos/1.csv": change("2024-01-09", "2024-01-99"),
    "emos/2.csv": without("scale"),
    "emos/3.csv": twice,
    "raw/0.parquet": cut_short,
    "raw/1.parquet": broken_link,
    "raw/2.parquet": lambda path: path.write_text("<html>503 Service Unavailable</html>"),
    "raw/3.parquet": damaged_inside,
    "obs/4.csv": word,
    "obs/0.csv": without("station"),
    "obs/1.csv": lambda path: path.write_text("Error: no such bucket\n"),
    "obs/2.csv": change("2024-01-16", "2024-01-66"),
    "obs/3.csv": change("2024-01-23", "2024-01-73"),
    "obs/6.csv": lambda path: path.write_bytes(bytes(500)),
}


@pytest.mark.slow
def test_bad_files_of_every_kind_are_named_at_once_or_count_as_absent(daily, cli):
    for name, damage in DAMAGE.items():
        damage(daily.folder / name)
    result = daily.run()
    listed = result.tables["bad_files"]
    assert sorted(listed.path) == sorted(DAMAGE)
    assert set(listed[listed.role == "observations"].path) == {n for n in DAMAGE if "obs" in n}
    page, skipped = daily.files()["index.html"].decode(), results(daily)
    assert "14 files were set aside" in page and all(name in page for name in DAMAGE)

    daily.configure(observations='observations = "obs"')
    ran = cli("run", daily.config)
    assert (ran.status, ran.codes[-1:], ran.tries) == (3, ["bad-files"], [SKIP])
    assert all(name.split("/")[1] in ran.err for name in DAMAGE)
    assert sorted(file["path"] for file in daily.status()["bad_files"]) == sorted(DAMAGE)

    for name in DAMAGE:
        (daily.folder / name).unlink()
    daily.run()
    assert results(daily) == skipped


@pytest.mark.parametrize("fault", ["empty", "absent"])
@pytest.mark.parametrize("model", ["raw", "emos"])
def test_a_model_without_a_file_is_listed_and_still_judged(site, model, fault):
    shutil.rmtree(site.folder / model)
    if fault == "empty":
        (site.folder / model).mkdir()
    site.configure(f"{SKIP}\ngates.min_cases = 1")
    result = site.run()
    assert result.failures == [f"{model} has 0 cases; min_cases is 1."]
    assert list(result.tables["bad_files"].model) == [model]
    assert list(result.tables["summary"].n) == [252]


def test_the_gate_replaces_the_warning(site, cli):
    (site.folder / "emos/old.csv").touch()
    site.configure(SKIP)
    ran = cli("run", site.config)
    assert (ran.status, ran.codes) == (0, ["bad-files"]) and "emos/old.csv" in ran.err
    assert [file["code"] for file in site.status()["bad_files"]] == ["empty-file"]
    site.configure(f"{SKIP}\ngates.max_bad_files = 1")
    ran = cli("run", site.config)
    assert (ran.status, ran.err) == (0, "")
    (site.folder / "emos/older.csv").touch()
    ran = cli("run", site.config)
    assert (ran.status, ran.err) == (
        1,
        "failed: 2 files were set aside; max_bad_files is 1. [gate-failed]\n",
    )


@pytest.mark.parametrize(
    ("lines", "code", "name"),
    [
        ('input.obs_col = "truth"', "missing-column", "truth"),
        ('input.key = ["date"]', "conflicting-observations", "date"),
        ('input.where = ["height>2"]', "missing-column", "height"),
    ],
)
def test_a_fault_of_the_config_sets_no_file_aside(daily, lines, code, name):
    daily.configure(f"{SKIP}\n{lines}", observations='observations = "obs"')
    with raises(code, match=name):
        daily.run()
    assert daily.status()["bad_files"] == []


def test_a_conflict_is_no_bad_file_and_blocks_only_its_own_window(daily):
    daily.write("obs/again.csv", daily.obs[:1].assign(obs=9.0))
    with raises("conflicting-observations"):
        daily.run()
    daily.configure('window.last = "14d"', observations='observations = "obs"')
    assert list(daily.run(as_of="2024-02-11").tables["summary"].n) == [84, 84]


def test_a_thousand_bad_files_fit_a_screen(site, cli):
    for number in range(1000):
        (site.folder / f"emos/lost-{number:04}.csv").touch()
    ran = cli("run", site.config)
    assert (ran.status, ran.codes) == (3, ["bad-files"]) and "1,000 files" in ran.err
    assert sum(len(line) // 80 + 1 for line in ran.err.splitlines()) <= 24
    assert len(site.status()["bad_files"]) == 1000


@pytest.mark.parametrize(("name", "column"), [("emos/2.csv", "lead"), ("obs/0.csv", "station")])
def test_a_file_that_lacks_a_key_is_doubted_or_set_aside_and_never_taken_for_resends(
    daily, cli, name, column
):
    daily.edit(name, lambda frame: frame.drop(columns=column))
    lines, observations = 'input.duplicates = "newest"\n', 'observations = "obs"'
    daily.configure(lines, observations=observations)
    ran = cli("run", daily.config)
    assert ran.codes and name in ran.err and f"column {column}" in ran.err
    daily.configure(lines + SKIP, observations=observations)
    assert list(daily.run().tables["bad_files"].path) == [name]


def test_a_file_is_chosen_by_its_path_whatever_its_name_says(site):
    """The bad file's name holds that of a good file, an option and a line number."""
    name = "emos/0.csv, line 3 --by lead.csv"
    site.write(name, pd.read_csv(site.folder / "emos/0.csv").drop(columns="scale"))
    site.configure(SKIP)
    (bad,) = site.run().manifest["bad_files"]
    assert bad["path"] == name and bad["reason"].startswith(name)


def test_a_hubs_model_stays_the_baseline_when_its_files_are_lost(tmp_path):
    shutil.copytree(FILES / "hub", tmp_path / "hub")
    lines = f'output = "out"\nforecasts = "hub"\nscores = ["wis"]\n{SKIP}\ngates.max_bad_files = 5'
    (tmp_path / "c.toml").write_text(lines + "\ngates.min_cases = 1")
    for lose in (lambda path: path.write_text(""), lambda path: path.unlink()):
        for path in tmp_path.glob("hub/model-output/team-sharp/*"):
            lose(path)
        with pytest.warns(fcscore.FcscoreWarning):
            result = fcscore.run(tmp_path / "c.toml")
        assert result.failures == ["team-sharp has 0 cases; min_cases is 1."]
        assert result.manifest["settings"]["baseline"] == "team-sharp"


def test_the_list_of_bad_files_has_each_whole_problem_and_no_remedy(site, cli):
    site.edit("emos/1.csv", lambda frame: frame.drop(columns=["location", "scale"]))
    site.edit("raw/1.parquet", lambda frame: frame[["date", "station", "lead"]])
    site.configure(SKIP)
    listed = cli("run", site.config).err.partition(" [bad-files]")[0].splitlines()[1:]
    for line, file in zip(listed, site.status()["bad_files"], strict=True):
        assert line.strip() == file["reason"].partition(f" [{file['code']}]")[0]


def test_a_fault_of_the_config_clears_no_file_that_has_a_fault_of_its_own(site, cli):
    site.edit("emos/1.csv", lambda frame: frame.drop(columns="scale"))
    site.configure('input.weight = "w"')
    assert cli("run", site.config).status == 3
    assert [file["path"] for file in site.status()["bad_files"]] == ["emos/1.csv"]


def test_a_broken_links_target_is_published_without_the_configs_folder(site):
    broken_link(site.folder / "raw/1.parquet")
    site.configure(SKIP)
    assert "raw/nowhere" in site.run().manifest["bad_files"][0]["reason"]
    assert not any(bytes(site.folder) in content for content in site.files().values())


def test_a_model_that_loses_its_files_leaves_the_others_in_the_cache(site):
    site.configure(SKIP)
    site.run()
    shutil.rmtree(site.folder / "emos")
    assert site.run().scored == []
