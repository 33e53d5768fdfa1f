import os

import pandas as pd
import pytest

from tests.expect import raises

WINDOW = 'window = { last = "14d", as_of = 2024-02-11 }'


def touch(site, name, hour):
    os.utime(site.folder / name, (1.7e9 + 3600 * hour,) * 2)


def mean(site, model):
    summary = pd.read_csv(site.output / "summary.csv").set_index("model")
    return summary.crps[model]


@pytest.mark.slow
def test_the_cache_follows_the_order_in_which_files_came(site):
    site.configure('input.duplicates = "newest"', observations='observations = "obs*.csv"')
    site.run()
    first = mean(site, "emos")
    site.write("emos/late.csv", pd.read_csv(site.folder / "emos/2.csv").assign(scale=9.0))
    touch(site, "emos/2.csv", 1)
    assert site.rescored() == ["emos/2.csv", "emos/late.csv"]
    assert mean(site, "emos") > first
    assert site.run().scored == []
    touch(site, "emos/late.csv", 0)
    site.rescored()
    assert mean(site, "emos") == pytest.approx(first)

    site.write("obs_more.csv", site.obs[:1].assign(obs=3.0))
    touch(site, "obs.csv", 1)
    assert site.rescored() == ["emos/0.csv", "raw/0.parquet"]
    assert not site.run().manifest["warnings"]
    touch(site, "obs_more.csv", 1)
    site.rescored()
    assert [each["code"] for each in site.run().manifest["diagnostics"]] == ["unsure-version-order"]


def test_repeats_outside_the_window_block_nothing(site):
    site.configure(WINDOW)
    site.run()
    before = mean(site, "emos")
    site.write("obs.csv", pd.concat([site.obs[:1].assign(obs=3.0), site.obs]))
    site.edit("emos/0.csv", lambda rows: pd.concat([rows, rows]))
    site.write("emos/again.csv", pd.read_csv(site.folder / "emos/1.csv"))
    assert site.rescored() == ["emos/0.csv", "emos/again.csv"]
    assert mean(site, "emos") == before


def test_a_conflict_that_comes_later_is_noticed_in_a_cached_file(site):
    site.configure(WINDOW)
    site.run()
    site.write("obs.csv", pd.concat([site.obs[120:121].assign(obs=3.0), site.obs]))
    with raises("conflicting-observations"):
        site.run()
