"""The cache: what is scored again, and that the result is always a clean run's, byte for byte."""

import os
import shutil

import numpy as np
import pandas as pd
import pytest

import fcscore
from fcscore.analyses.scorecard import scoring, totals
from fcscore.io.tables.bundles import grouping
from fcscore.nightly import cache, fingerprints, header_cache
from tests.expect import raises, warns

pytestmark = pytest.mark.slow  # each test makes several whole runs

WEEK = {week: [f"emos/{week}.csv", f"raw/{week}.parquet"] for week in range(7)}


@pytest.fixture(autouse=True)
def trusting_versions(monkeypatch):
    """Treat every file as old, which is when a change is hardest to notice."""
    monkeypatch.setattr(fingerprints, "SETTLING_SECONDS", -60)


@pytest.fixture
def without_late_weeks(site, monkeypatch):
    """Half of the site's files, in spans half as long, for tests that need no others."""
    for path in site.folder.glob("*/[3-5].*"):
        path.unlink()
    monkeypatch.setattr(totals, "SPAN_BYTES", totals.SPAN_BYTES // 2)


three_weeks = pytest.mark.usefixtures("without_late_weeks")


def test_only_a_new_file_is_scored_and_a_removed_one_is_forgotten(site):
    site.run()
    site.add_week(6)
    (site.folder / "raw/0.parquet").unlink()
    os.utime(site.folder / "raw/1.parquet")
    assert site.rescored() == WEEK[6]


@three_weeks
def test_a_change_that_keeps_the_size_and_the_time_is_noticed(site):
    site.run()
    path = site.folder / "emos/2.csv"
    before = path.stat()
    path.write_text(path.read_text().replace(",0.5\n", ",0.7\n"))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert site.rescored() == ["emos/2.csv"]


def test_late_revised_swapped_and_withdrawn_observations_reopen_their_files(site):
    site.write("obs.csv", site.obs.drop(index=30))
    site.run()
    revised = site.obs.drop(index=110)
    revised.loc[70, "obs"] += 0.01
    revised.loc[[0, 1], "obs"] = revised.obs[[1, 0]].to_numpy()
    site.write("obs.csv", revised.sample(frac=1, random_state=0))
    assert site.rescored() == sorted(WEEK[0] + WEEK[1] + WEEK[3] + WEEK[5])


@three_weeks
def test_a_label_or_weight_lent_by_the_observations_counts_as_one_of_them(site):
    site.configure('input.weight = "area"', groups='groups = "region"')
    lending = site.obs.assign(region="north", area=1.5)
    site.write("obs.csv", lending)
    site.run()
    lending.loc[0, "region"], lending.loc[21, "area"] = "south", 2.5
    site.write("obs.csv", lending)
    assert site.rescored() == sorted(WEEK[0] + WEEK[1])


def test_a_moving_window_reopens_only_the_files_that_its_ends_cut(site):
    site.configure('window.last = "21d"')
    site.run(as_of="2024-01-30")
    assert site.rescored(as_of="2024-01-31") == sorted(WEEK[1] + WEEK[4])


@three_weeks
def test_other_settings_or_other_code_score_everything_again(site, monkeypatch):
    site.run()
    site.configure(scores='scores.crps.estimator = "fair"')
    assert len(site.run().scored) == 6
    monkeypatch.setattr(cache, "_code_version", lambda: "another")
    assert len(site.run().scored) == 6


@three_weeks
def test_another_baseline_or_test_needs_no_scoring(site):
    site.run()
    site.configure('test.variance = "iid"', baseline='baseline = "emos"')
    assert site.rescored() == []


@three_weeks
def test_files_whose_cases_draw_warnings_are_reused_too(site):
    site.write("obs.csv", site.obs.drop(index=0))
    site.edit("emos/1.csv", lambda frame: frame.assign(scale=[-1, np.nan, 0, *frame.scale[3:]]))
    site.configure("input.skip_invalid = true", scores='scores = ["crps", "logs", "ae"]')
    assert len(site.run().manifest["warnings"]) > 3
    assert site.rescored() == []


def test_a_damaged_cache_changes_nothing(site):
    site.run()
    clean, rng = site.files(), np.random.default_rng(0)
    for _ in range(2):
        entries = sorted((site.output / ".fcscore/cache").iterdir())
        for path in entries:
            data = bytearray(path.read_bytes())
            flipped = data.copy()
            flipped[rng.integers(len(data))] ^= 1
            another = entries[rng.integers(len(entries))].read_bytes()
            path.write_bytes(
                [flipped, flipped, data[: rng.integers(len(data))], another][rng.integers(4)]
            )
        assert site.run().scored
        assert site.files() == clean


def test_the_cache_can_be_deleted_in_the_middle_of_a_run(site, monkeypatch):
    site.run()
    site.add_week(6)
    fetch = scoring.FileScorer.load_segments

    def delete_then_fetch(*arguments):
        shutil.rmtree(site.output / ".fcscore/cache", ignore_errors=True)
        return fetch(*arguments)

    monkeypatch.setattr(scoring.FileScorer, "load_segments", delete_then_fetch)
    assert set(site.rescored()) > set(WEEK[6])


@three_weeks
def test_a_cache_folder_keeps_other_files_and_drops_unused_entries(site):
    site.configure('cache = "."')
    site.run()
    entries = len(list(site.folder.glob("*.entry")))
    site.edit("emos/0.csv", lambda frame: frame.assign(scale=3.0))
    site.run()
    assert len(list(site.folder.glob("*.entry"))) == entries
    assert site.config.exists()


@three_weeks
def test_a_cache_that_cannot_be_written_is_only_a_warning(site):
    site.configure('cache = "obs.csv/cache"')
    with warns("not-saved", match="cache"):
        assert fcscore.run(site.config).passed


@three_weeks
def test_a_file_that_changes_while_it_is_read_is_read_again(site, monkeypatch):
    score_files, pending = scoring.FileScorer.score_files, ["emos/0.csv"]

    def change_then_score(scorer):
        if pending:
            site.edit(pending.pop(), lambda frame: frame.assign(scale=3.0))
        return score_files(scorer)

    monkeypatch.setattr(scoring.FileScorer, "score_files", change_then_score)
    site.run()
    raced = site.files()
    site.rescored()
    assert raced == site.files()


def test_a_case_in_a_new_file_and_in_a_cached_one_is_an_error(site):
    site.run()
    before = site.files()
    site.write("raw/again.parquet", pd.read_parquet(site.folder / "raw/3.parquet").tail(1))
    with raises("duplicate-case", match=r"3\.parquet, row 42 and .*again\.parquet"):
        site.run()
    assert site.files() == before


@three_weeks
def test_members_in_files_of_their_own_make_one_ensemble(site):
    site.configure(models='models.raw = "raw"', baseline="")
    want = site.run().tables["summary"]
    for path in list((site.folder / "raw").iterdir()):
        long = pd.read_parquet(path).melt(["date", "station", "lead"], var_name="member")
        for member, rows in long.groupby("member"):
            site.write(f"raw/{path.stem}-{member}.parquet", rows)
        path.unlink()
    pd.testing.assert_frame_equal(site.run().tables["summary"], want, rtol=1e-12)
    site.edit("raw/2-m1.parquet", lambda frame: frame.assign(value=0.5))
    assert site.rescored() == [f"raw/2-m{i}.parquet" for i in range(1, 5)]


@three_weeks
def test_unchanged_files_are_not_opened_and_a_changed_one_is_understood_anew(site, monkeypatch):
    site.run()
    site.edit("raw/2.parquet", lambda frame: frame.assign(m5=0.25))
    opened, open_table = [], header_cache.open_table
    with monkeypatch.context() as patch:
        patch.setattr(header_cache, "open_table", lambda *a: opened.append(a[0]) or open_table(*a))
        site.run()
    assert [file.path for file in opened] == [str(site.folder / "raw/2.parquet")]
    assert site.rescored() == []


def test_the_sheets_of_a_workbook_are_told_apart(site):
    with pd.ExcelWriter(site.folder / "book.xlsx", engine="xlsxwriter") as book:
        site.obs.to_excel(book, sheet_name="obs", index=False)
        for name, (column, error) in {"a": ("forecast", 1), "b": ("value", 2)}.items():
            cases = site.obs.assign(lead=1, **{column: site.obs.obs + error}).drop(columns="obs")
            cases.to_excel(book, sheet_name=name, index=False)
    for raw, emos, expected in (("a", "b", [1, 2]), ("b", "a", [2, 1])):
        site.configure(
            observations='observations = "book.xlsx#obs"',
            models=f'models.raw = "book.xlsx#{raw}"\nmodels.emos = "book.xlsx#{emos}"',
        )
        site.run()
        summary = pd.read_csv(site.output / "summary.csv").set_index("model")
        assert list(summary.crps[["raw", "emos"]]) == pytest.approx(expected)


@pytest.mark.parametrize("where", ["lead<=1", "date>=2024-01-10", "obs>0"])
@three_weeks
def test_a_condition_leaves_the_cache_on_and_a_new_one_scores_again(site, where):
    site.configure(f'input.where = ["{where}"]')
    site.run()
    site.add_week(3)
    assert site.rescored() == WEEK[3]
    site.configure(f'input.where = ["{where}", "station!=b"]')
    assert len(site.run().scored) == 8


@three_weeks
def test_a_changed_saved_layout_scores_again(site):
    layout = site.folder / "layout.toml"
    layout.write_text("")
    site.configure('input.layout = "layout.toml"')
    site.edit("emos/0.csv", lambda frame: frame.assign(location=[7.5, *frame.location[1:]]))
    site.run()
    layout.write_text('na = ["7.5"]')
    assert site.run().manifest["cases"]["emos"]["scored"] == 125


def test_very_many_tiny_files_are_scored_and_kept_in_runs(site, monkeypatch):
    monkeypatch.setattr(grouping, "MANY_FILES", 20)
    monkeypatch.setattr(grouping, "_MEAN_BATCH_FILES", 8)
    want = site.run().tables["comparison"]
    weeks = [site.folder / f"emos/{week}.csv" for week in range(6)]
    for day, rows in pd.concat(map(pd.read_csv, weeks)).groupby("date"):
        site.write(f"emos/{day}.csv", rows)
    for path in weeks:
        path.unlink()
    pd.testing.assert_frame_equal(site.run().tables["comparison"], want)
    site.edit("emos/2024-01-20.csv", lambda frame: frame.assign(scale=3.5))
    rescored = site.rescored()
    assert "emos/2024-01-20.csv" in rescored and 1 < len(rescored) < 21
    site.write("emos/2024-01-21.csv", pd.DataFrame({"date": ["?"]}))
    site.configure('input.bad_files = "skip"')
    assert list(site.run().tables["bad_files"].path) == ["emos/2024-01-21.csv"]
