import copy
import json
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest

import fcscore
from fcscore.analyses.scorecard import totals

CONFIG = """
output = "out"
observations = "obs.csv"
baseline = "raw"
groups = ["lead"]
models.raw = "raw"
models.emos = { path = "emos/*.csv", family = "norm" }
scores.crps = {}
"""


class Site:
    """A folder with a file a week from each of two models, their observations, and a config."""

    def __init__(self, folder):
        self.folder, self.config, self.output = folder, folder / "nightly.toml", folder / "out"
        self.rng = np.random.default_rng(0)
        days = pd.date_range("2024-01-01", periods=49, name="date")
        index = pd.MultiIndex.from_product([days, pd.Index(["a", "b", "c"], name="station")])
        self.obs = pd.DataFrame(
            {"obs": self.rng.normal(size=len(index)).round(2)}, index
        ).reset_index()
        self.write("obs.csv", self.obs)
        for week in range(6):
            self.add_week(week)
        self.configure()

    def copy_to(self, folder):
        """An independent copy, which is quicker than writing the files anew."""
        shutil.copytree(self.folder, folder, copy_function=shutil.copyfile, dirs_exist_ok=True)
        site = copy.deepcopy(self)
        site.folder, site.config, site.output = folder, folder / "nightly.toml", folder / "out"
        return site

    def add_week(self, week):
        cases = self.obs.iloc[21 * week : 21 * (week + 1)].merge(
            pd.DataFrame({"lead": [1, 2]}), "cross"
        )
        centre = cases.pop("obs") + cases.lead * self.rng.normal(size=len(cases)) / 2
        members = {f"m{i}": centre + 1 + self.rng.normal(size=len(cases)) / 4 for i in range(1, 5)}
        self.write(f"raw/{week}.parquet", cases.assign(**members))
        self.write(f"emos/{week}.csv", cases.assign(location=centre, scale=cases.lead / 2))

    def write(self, name, frame):
        path = self.folder / name
        path.parent.mkdir(exist_ok=True)
        (frame.to_parquet if path.suffix == ".parquet" else frame.to_csv)(path, index=False)

    def edit(self, name, change):
        path = self.folder / name
        self.write(
            name, change((pd.read_parquet if path.suffix == ".parquet" else pd.read_csv)(path))
        )

    def configure(self, more="", **replacements):
        """The standard config with more lines, and with some lines replaced by their first word."""
        lines = [line for line in CONFIG.splitlines() if not line.startswith(tuple(replacements))]
        self.config.write_text("\n".join([*lines, *replacements.values(), more]), encoding="utf-8")

    def run(self, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fcscore.FcscoreWarning)
            return fcscore.run(self.config, **{"threads": 1} | options)

    def files(self):
        """Those of the result, which are links. The status and the history are not."""
        links = (path for path in self.output.glob("*") if path.is_symlink() and path.is_file())
        return {path.name: path.read_bytes() for path in links}

    def status(self):
        return json.loads((self.output / "status.json").read_text())

    def rescored(self, **options):
        """The files that a run scores, once it is clear that its result is that of a clean run."""
        result, files = self.run(**options), self.files()
        shutil.rmtree(self.output)
        self.run(**options, threads=2)
        assert files == self.files()
        return sorted(path.removeprefix(f"{self.folder}/") for path in result.scored)


@pytest.fixture(scope="session")
def site_template(tmp_path_factory):
    return Site(tmp_path_factory.mktemp("site"))


@pytest.fixture
def site(site_template, tmp_path, monkeypatch):
    monkeypatch.setattr(totals, "SPAN_BYTES", 6000)  # so that even these few cases make several
    return site_template.copy_to(tmp_path.resolve())
