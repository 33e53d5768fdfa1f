"""The commands that `compare.py` runs: listed ones, random combinations, and nightly runs."""

import os
import random
import re
import shutil
import tomllib
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).resolve().parent


@dataclass(frozen=True)
class Edit:
    """A step that writes `text` to a file, or removes the file if there is none."""

    path: str
    text: str | None = None

    def apply(self, folder):
        path = folder / self.path
        if self.text is None:
            path.unlink()
        else:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(self.text, encoding="utf-8")


@dataclass(frozen=True)
class Scenario:
    """Commands and edits, which run in turn in a copy of the folder `inputs`."""

    name: str
    inputs: Path
    steps: tuple
    named_only: bool = False  # copy only the files and folders that a step names

    def __str__(self):
        return f"{self.name}: {' && '.join(step for step in self.steps if isinstance(step, str))}"

    def input_sizes(self):
        paths = [] if self.named_only else sorted(self.inputs.rglob("*"))
        return [path.stat().st_size for path in paths if path.is_file()]

    def copy_inputs(self, folder):
        folder.mkdir(parents=True)
        words = set(re.findall(r"[\w.]+", repr(self.steps)))
        if "nightly.toml" in words:
            words |= {"ensemble.csv", "normal.csv", "obs.csv", "stored", "stored_v2"}
        if "configs" in words:
            words.add("sample_data")
        for path in self.inputs.iterdir():
            if self.named_only and path.name not in words:
                continue
            if path.is_dir():
                shutil.copytree(path, folder / path.name, symlinks=True)
            else:
                shutil.copy2(path, folder)
        for parent, _, _ in os.walk(folder):
            os.chmod(parent, 0o755)


def all_scenarios(release, inputs, shared):
    """Every scenario. `release` is the release's tree, and `shared` need not exist."""
    generated = {
        **listed("replay", "commands.txt"),
        **listed("listed", "scenarios.txt"),
        **dict(manual_layouts(release)),
        **dict(random_commands()),
        **dict(random_nights()),
    }
    scenarios = [Scenario(name, inputs, tuple(steps), True) for name, steps in generated.items()]
    return [*scenarios, *recipes(release), *shared_cases(shared.resolve())]


def listed(prefix, file_name):
    """The steps of each line of a file, named by the line's number and the `## heading` above."""
    scenarios, heading = {}, prefix
    for number, line in enumerate((HERE / file_name).read_text().splitlines(), 1):
        if line.startswith("## "):
            heading = f"{prefix}/{line[3:]}"
        elif line and not line.startswith("#"):
            scenarios[f"{heading}/{number}"] = line.split(" && ")
    return scenarios


def manual_layouts(release):
    page = (release / "docs/layouts.md").read_text()
    observations, *examples = re.findall(r"```\n(# .*?)```", page, re.DOTALL)
    for number, example in enumerate(examples):
        command = example.splitlines()[0].removeprefix("# fcscore ")
        edits = Edit("obs.csv", observations), Edit("f.csv", example)
        yield f"layouts/{number}", [*edits, f"{command} --cases out.csv"]


def recipes(release):
    """The example of each named format, scored, checked, and scored by its saved layout."""
    for section in (release / "docs/formats.md").read_text().split("\n## ")[1:]:
        name = re.sub(r"[^\w -]", "", section.splitlines()[0]).lower().replace(" ", "-")
        (command,) = re.findall(r"```sh\nfcscore (.*)\n```", section)
        check = f"check {command.partition(' ')[2]} --save saved.toml"
        steps = f"{command} --cases out.parquet", check, f"{command} --layout saved.toml"
        yield Scenario(f"formats/{name}", release / "tests/recipes" / name, steps)


def shared_cases(shared):
    for path in sorted([*shared.glob("cases/**/*case.toml"), *shared.glob("data/**/*case.toml")]):
        case = tomllib.loads(path.read_text())
        name = f"shared/{path.relative_to(shared)}".removesuffix("case.toml").rstrip("./")
        yield Scenario(name, path.parent, (*case.get("before", []), case["command"]))


def choices(text):
    return [choice.strip() for choice in text.split("|")]


ENSEMBLES = choices("""wide.csv | wide.parquet | wide.jsonl | wide.feather | wide.csv.gz
    | wide_gaps.csv | wide_weights.csv | listed.parquet | rows.csv | rows_mixed.parquet
    | rows_ragged.csv | by_member | hive | uneven | resent --duplicates newest
    | resent_rows --duplicates newest | resent_member --duplicates newest | rows_models.csv""")
DISTRIBUTIONS = choices("""params.csv --family norm | params.csv --family clogis --lower 0
    | params.csv --family tt --param df=6 --lower 0 --upper 40 | params.csv --family lapl
    | params.csv --family gev --param shape=0.1 | params_bad.csv --family norm --skip-invalid
    | params_named.csv --family-col kind --param location=centre --param scale=width
    | gamma.csv --family gamma | mix.csv --family mixnorm | mix_rows.csv --family mixnorm
    | bins.csv | bins_wide.csv --prob-col 'bin*' --bin-edges=-10,5,8,11,40""")
QUANTILES = choices("""levels.csv | levels_rows.csv | levels_ragged.csv | bounds.csv
    | levels_crossed.csv --crossing sort | levels_p.csv --quantiles 'p*'""")
OBSERVATIONS = choices("""truth.csv | truth.csv | truth.parquet | truth_gaps.csv
    | truth_codes.csv --na -999 | truth_extras.csv --weight area | corrected --duplicates newest
    | truth_extras.csv --by zone | truth_extras.csv --where zone=south""")
ANY_SCORES = choices("""crps | crps,ae,se | wis | qs --level 0.1,0.9 | is --coverage 0.8 | rmse
    | brier --above 8 | brier --below 6,9 | brier --above 75% | rps --threshold 6,9
    | wql --level 0.5 | twcrps --above 9 | qwcrps --weight-function tails""")
DENSITY_SCORES = choices("""logs | dss,crps | owcrps --above 7 | cls --below 7 | cols --above 6
    | twcrps --weight-function right --weight-location 8 --weight-scale 2""")
ENSEMBLE_SCORES = choices("""crps --estimator fair | crps --estimator kde --bandwidth 0.5
    | crps --transform sqrt | ae --transform log1p | crps --circular 24""")
JOINT_SCORES = choices("""es | es --beta 0.5 --estimator fair | vs --p 1 | mmds | twes --above 7
    | owvs --above 5 | logenergy | sumcrps | dss | es,vs""")
CASES = (
    choices("--by lead | --by station | --by month,lead | --by season | --by year --by station"),
    choices("""--where lead=24 | --where 'date>=2025-02-01' | --where station!=Brook
        | --where 'obs>4' | --where month=2 --where 'lead<=48'"""),
    choices("--threads 1 | --threads 3 | --memory 1MB | -q | -v | --doubts refuse | --strict"),
)
OUTPUTS = choices("""-o out.csv | -o out.parquet | -o out.json | -o out.md | --format json
    | --format markdown | --format table""")
PER_CASE = choices("--cases each.csv | --cases each.parquet")
VARIANCES = choices("""--variance ewc | --variance persistent | --variance iid | --horizon 2
    | --variance bootstrap --resamples 99 --seed 2 --block-length 3 | --alpha 0.2""")
TESTS = choices("""--adjust maxt --resamples 99 | --adjust bh | --adjust none | --dist normal
    | --alternative less | --alternative greater""")
BASELINES = choices("""--baseline rival | --baseline rival | --baseline climatology
    | --baseline persistence --valid-time date --lead-unit hours""")
RIVALS = choices("rival.csv | rival.csv third.csv | rival.csv no_lead.csv")
FIELDS = choices("""field.nc | field2.zarr | field3.zarr | field.grib1 | field.grib2 | runs
    | field_mean.nc | field_quantiles.nc | field_params.nc --family norm""")
SEEN = choices("seen.nc | seen.nc | seen_coarse.nc | seen_holes.nc | seen_sites.nc")
GRID_OPTIONS = (
    choices("--by lead | --by lat,lon | --by time | --by issue_time,lead"),
    choices("""--region alps=45,48,7,11 --region nh --by region | --mask land.nc | --weight none
        | --where 'lat>46' | --where lead=24 | --interpolate nearest"""),
    choices("--cases each.nc | --cases each.parquet | --cases each.csv | --ci"),
)


def random_commands():
    """Yield the name and steps of commands whose inputs and options are drawn at random."""
    rng = random.Random()
    pick = rng.choice

    def some(*groups):
        return " ".join(pick(group) for group in groups if rng.random() < 0.4)

    def scored():
        """A source of forecasts and a score that suits it."""
        forecasts, scores = pick(
            [
                (ENSEMBLES, ANY_SCORES + DENSITY_SCORES + ENSEMBLE_SCORES),
                (ENSEMBLES, ANY_SCORES),
                (DISTRIBUTIONS, ANY_SCORES + DENSITY_SCORES),
                (QUANTILES, ANY_SCORES),
            ]
        )
        return f"{pick(forecasts)} --score {pick(scores)}"

    def one():
        return f"{pick(ENSEMBLES + DISTRIBUTIONS + QUANTILES)} {pick(OBSERVATIONS)} {some(*CASES)}"

    def several(source):
        return f"{source} {pick(RIVALS)} --obs {pick(OBSERVATIONS)} {some(*CASES, VARIANCES)}"

    def fit():
        family = pick(["norm", "cnorm --lower 0", "tlogis --lower 0", "logis --score logs", "t"])
        train, by = pick(ENSEMBLES[:11]), some(["--by lead", "--by station"])
        return (
            f"fit {train} {pick(OBSERVATIONS[:6])} --family {family} {by} --save fit.json && "
            f"predict fit.json {train} -o new.parquet && crps new.parquet truth.csv"
        )

    def saved():
        source = f"{pick(ENSEMBLES + DISTRIBUTIONS + QUANTILES)} {pick(OBSERVATIONS)}"
        return f"check {source} --save saved.toml && crps {source} --layout saved.toml"

    intervals = [f"--ci {variance}" for variance in VARIANCES]
    gates = choices("--fail-if worse | --fail-if not-better | --fail-if not-better --margin 20%")
    histograms = choices("--table histogram --bins 5 | --table spread | --coverage 0.5,0.8")
    decisions = choices("--table roc | --table value --cost-loss 0.1,0.5 | --decision 0.3")
    kinds = {
        "score": (
            70,
            lambda: (
                f"score {scored()} {pick(OBSERVATIONS)} "
                + some(*CASES, OUTPUTS, PER_CASE, intervals)
            ),
        ),
        "joint": (
            12,
            lambda: (
                f"score {pick(ENSEMBLES)} {pick(OBSERVATIONS[:5])} --score "
                f"{pick(JOINT_SCORES)} --over {pick(['station', 'lead'])} {some(PER_CASE)}"
            ),
        ),
        "compare": (
            32,
            lambda: (
                f"compare {several(scored())} {some(TESTS, OUTPUTS, PER_CASE)} "
                + some([f"{baseline} {some(gates)}" for baseline in BASELINES] * 2)
            ),
        ),
        "rank": (14, lambda: f"rank {several(scored())} {some(BASELINES, OUTPUTS)}"),
        "calibrate": (
            20,
            lambda: (
                f"calibrate {one()} "
                + some([*histograms, "--above 8", "--below 7 --table reliability"], OUTPUTS)
            ),
        ),
        "events": (12, lambda: f"events {one()} --above {pick(['8', '6,9'])} {some(decisions)}"),
        "murphy": (
            8,
            lambda: (
                f"murphy {several(pick(ENSEMBLES + QUANTILES))} "
                + some(["--level 0.9", "--above 8", "--threshold 5,8,11"])
            ),
        ),
        "report": (8, lambda: f"report {several(scored())} {some(BASELINES)} -o page.html"),
        "check": (12, lambda: f"check {scored()} {pick(OBSERVATIONS)} {some(*CASES)}"),
        "saved": (8, saved),
        "fit": (6, fit),
        "grids": (30, lambda: f"crps {pick(FIELDS)} {pick(SEEN)} {some(*GRID_OPTIONS)}"),
    }
    for kind, (count, command) in kinds.items():
        for number in range(count):
            rng.seed(name := f"random/{kind}/{number}")
            yield name, " ".join(command().split()).split(" && ")


CONFIG = """output = "site"
observations = "daily_obs"
models.new = "daily"
models.old = "daily_rival/*.csv"
"""
CONFIG_LINES = (
    choices(
        """groups = ["lead"] | groups = ["station", ["lead", "month"]] | split = ["station"]"""
    ),
    choices("""scores = ["crps", "ae"] | scores.wet = { score = "brier", above = 8 }
        | scores.high = { score = "twcrps", above = "80%" } | scores.crps.estimator = "fair" """),
    choices("""baseline = "old" | baseline = "climatology" """),
    choices("""window.last = "10d" | window.last = "2w" | window.last = "200h" """),
    choices("""gates.max_age = "1d" | gates.min_cases = 100 | gates.min_complete = 0.99
        | gates.fail_if = "not-better" | gates.fail_if = "worse" | gates.max_left_out = 0.01"""),
    choices("""input.where = ["lead=24"] | input.strict = true | test.variance = "iid"
        | calibration.bins = 4 | cache = "cache" | calibration.above = 8 | title = "A <b>" """),
)
HEADER = "station,date,lead,m1,m2,m3,m4,m5,m6\n"
NEW_DAY = f"{HEADER}Alder,2025-02-13,24,5,6,7,8,9,9\n"
SKIP, NEWEST = 'input.bad_files = "skip"', 'input.duplicates = "newest"'
# What happens between two nights, and the lines of a config that may deal with it.
EVENTS = (
    ([], [""]),
    ([Edit("daily/2025-02-13.csv", NEW_DAY)], [""]),
    ([Edit("daily/2025-02-08.csv")], [""]),
    ([Edit("daily_obs/2025-02-07.csv")], [""]),
    ([Edit("daily/2025-02-09.csv", "")], ["", SKIP, f"{SKIP}\ngates.max_bad_files = 0"]),
    ([Edit("daily/2025-02-09.csv", f"{HEADER}Alder,2025-02-09,24,5,x,7,8,9,9\n")], ["", SKIP]),
    ([Edit("daily/2025-02-09.csv", "station,date,lead\nAlder,2025-02-09,24\n")], ["", SKIP]),
    ([Edit("daily/2025-02-09.csv", NEW_DAY.replace("station,", "").replace("Alder,", ""))], [SKIP]),
    ([Edit("daily_obs/2025-02-06.csv", "station,date,obs\nAlder,2025-02")], ["", SKIP]),
    ([Edit("daily/resent.csv", NEW_DAY.replace("02-13", "02-08"))], ["", NEWEST, SKIP]),
    ([Edit("daily_obs/fix.csv", "station,date,obs\nAlder,2025-02-08,3\n")], ["", NEWEST]),
)
OTHER_CONFIGS = {
    "variables": 'forecasts = "vars.csv"\nobservations = "truth_vars.csv"\nsplit = ["variable"]',
    "pooled": 'forecasts = "vars.csv"\nobservations = "truth_vars.csv"\nbaseline = "b"\n'
    'gates.fail_if = "worse"',
    "seasonal": 'models.a = "wide.csv"\nobservations = "truth_years.csv"\nbaseline = "seasonal"',
    "hub": 'forecasts = "hub"\nscores = ["wis"]\ngroups = ["horizon"]',
    "grids": 'models = { a = "runs", b = "field_rival.nc" }\nobservations = "seen.nc"',
    "members": 'models = { a = "by_member", b = "hive" }\nobservations = "truth_places.csv"',
    "carried": f'models.a = "resent_carried"\nbaseline = "climatology"\n{NEWEST}',
    "tiny": 'models.a = "tiny"\nobservations = "truth.csv"',
    "unknown-key": 'models.a = "wide.csv"\ntruth = "truth.csv"',
    "wrong-type": 'models.a = "carried.csv"\ninput.strict = "yes"',
    "wrong-window": 'models.a = "carried.csv"\nwindow.last = "soon"',
    "wrong-baseline": 'models.a = "carried.csv"\nbaseline = "b"',
    "no-family": 'models.a = "params.csv"\nobservations = "truth.csv"',
    "no-files": 'models.a = "nowhere/*.csv"\nobservations = "truth.csv"',
    "not-toml": "models = [",
}


def random_nights():
    """Yield the name and steps of runs on several nights, between which the files change."""
    nights = [(edits, line) for edits, lines in EVENTS for line in lines]
    for number, (edits, line) in enumerate(nights):
        rng = random.Random(name := f"nightly/{number}")
        lines = [rng.choice(group) for group in CONFIG_LINES if rng.random() < 0.5]
        config = Edit("job.toml", CONFIG + "\n".join([*lines, line]))
        first, second = "run job.toml --as-of 2025-02-10", "run job.toml --as-of 2025-02-13"
        yield name, [config, first, *edits, second]
    for name, text in OTHER_CONFIGS.items():
        config = Edit("job.toml", f'output = "site"\n{text}')
        again = ["run job.toml --as-of 2025-03-09"] if "obs" in text and "no-" not in name else []
        yield f"nightly/{name}", [config, "run job.toml --as-of 2025-03-08", *again]
