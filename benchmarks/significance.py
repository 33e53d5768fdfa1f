"""Size and power of each test at the 5% level, on synthetic score differences.

    python benchmarks/significance.py [--series N] [--methods NAME,...]

Prints Markdown tables: each method on each kind of series, the default over a range of
correlations, and the adjustments on a scorecard. For normal differences the size of ewc is also
found exactly. The exit status is 1 if the simulation disagrees with that, or a target is missed.
"""

import argparse
import sys
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import integrate, linalg, stats
from scipy.signal import lfilter

from fcscore.stats.inference.adjust import adjust, max_t
from fcscore.stats.inference.mean_test import TOO_SHORT, SeriesTotals, assess_mean
from fcscore.stats.inference.options import InferenceOptions

SEED = 1995
LENGTHS = (30, 100, 365, 3000)
HORIZON = 8
STATIONS = 50
SHARED_VARIANCE = 0.3
# A two-sided test that knew the variance would find a shift of this many standard errors 80% of
# the time.
SHIFT = 2.8
SERIES_AT_ONCE = 100
BOOTSTRAP_EVERY = 5  # the bootstrap is slower, and takes one series in so many
PROCEDURES = {
    "default": InferenceOptions(),
    "ewc": InferenceOptions("ewc"),
    "persistent": InferenceOptions("persistent"),
    "acf": InferenceOptions("acf", HORIZON),
    "bartlett": InferenceOptions("bartlett", HORIZON),
    "iid": InferenceOptions("iid"),
    "bootstrap": InferenceOptions("bootstrap", resamples=399),
}
CORRELATIONS = (0.3, 0.6, 0.7, 0.85, 0.9)  # beside those of the first table
MOST_SIZE = {100: 13, 365: 9}  # of the default, on any AR(1) series up to 0.95
MOST_POWER_LOST = 3
LEADS, MOST_FALSE_WINNERS = 40, 7

Draw = Callable[[np.random.Generator, tuple[int, int]], np.ndarray]


@dataclass(frozen=True)
class Scenario:
    """A stationary series of mean differences at each time, with expectation zero."""

    name: str
    draw: Draw
    autocovariance: Callable[[np.ndarray], np.ndarray]
    targeted: bool = False  # by MOST_SIZE
    normal: bool = True
    stations: int = 1

    def standard_error(self, n_times: int) -> float:
        lags = np.abs(np.arange(1 - n_times, n_times))
        return float(np.sqrt(np.sum((n_times - lags) * self.autocovariance(lags))) / n_times)

    def totals(self, rng: np.random.Generator, n_times: int) -> SeriesTotals:
        means = self.draw(rng, (SERIES_AT_ONCE, n_times))
        squares = self.stations * n_times * means.var(axis=1)
        if self.stations > 1:
            # Normal scatter about each day's mean is independent of that mean.
            scatter = rng.chisquare((self.stations - 1) * n_times, SERIES_AT_ONCE)
            squares += (1 - SHARED_VARIANCE) * scatter
        return SeriesTotals(
            sums=self.stations * means,
            weights=np.full((1, n_times), float(self.stations)),
            n=np.full(SERIES_AT_ONCE, self.stations * n_times),
            squares=squares,
        )


def autoregressive(rho: float) -> Scenario:
    def draw(rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
        shocks = rng.normal(size=shape)
        shocks[:, 1:] *= np.sqrt(1 - rho**2)
        return lfilter([1], [1, -rho], shocks)

    return Scenario(f"AR(1) {rho}" if rho else "independent", draw, lambda lag: rho**lag, True)


def overlapping() -> Scenario:
    def draw(rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
        shocks = rng.normal(size=(shape[0], shape[1] + HORIZON))
        return lfilter(np.ones(HORIZON), [1], shocks)[:, HORIZON:]

    return Scenario(f"overlap of {HORIZON}", draw, lambda lag: np.maximum(HORIZON - lag, 0))


def stations() -> Scenario:
    """Every station has its own noise and a share of one AR(1) weather."""
    weather, own = autoregressive(0.5), (1 - SHARED_VARIANCE) / STATIONS

    def draw(rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
        shared = np.sqrt(SHARED_VARIANCE) * weather.draw(rng, shape)
        return shared + np.sqrt(own) * rng.normal(size=shape)

    def autocovariance(lag: np.ndarray) -> np.ndarray:
        return SHARED_VARIANCE * weather.autocovariance(lag) + own * (lag == 0)

    return Scenario(f"{STATIONS} stations", draw, autocovariance, stations=STATIONS)


def skewed() -> Scenario:
    return Scenario(
        "lognormal",
        lambda rng, shape: rng.lognormal(size=shape) - np.exp(0.5),
        lambda lag: (lag == 0) * np.e * (np.e - 1),
        normal=False,
    )


def drifting() -> Scenario:
    """A tenth of the variance is an AR(1) series of 0.98, and the rest is noise."""
    drift = autoregressive(0.98)
    return Scenario(
        "drift under noise",
        lambda rng, shape: (
            np.sqrt(0.1) * drift.draw(rng, shape) + np.sqrt(0.9) * rng.normal(size=shape)
        ),
        lambda lag: 0.1 * drift.autocovariance(lag) + 0.9 * (lag == 0),
    )


SCENARIOS = (
    autoregressive(0),
    autoregressive(0.5),
    autoregressive(0.8),
    autoregressive(0.95),
    overlapping(),
    stations(),
    skewed(),
    drifting(),
)
FURTHER = tuple(map(autoregressive, CORRELATIONS))


def simulate(
    scenario: Scenario, n_times: int, series: int, methods: list[str]
) -> dict[tuple[str, str], float]:
    """Percentages, by method and by "size", "power", "warned" or "turned" (to persistent)."""
    rng = np.random.default_rng([SEED, (SCENARIOS + FURTHER).index(scenario), n_times])
    shift = SHIFT * scenario.standard_error(n_times)
    outcomes = defaultdict(list)
    for turn in range(max(1, series // SERIES_AT_ONCE)):
        null = scenario.totals(rng, n_times)
        shifted = replace(null, sums=null.sums + shift * null.weights)
        for method in methods:
            procedure = PROCEDURES[method]
            if method == "bootstrap" and turn % BOOTSTRAP_EVERY:
                continue
            for figure, totals in (("size", null), ("power", shifted)):
                results = assess_mean(totals, replace(procedure, seed=turn), has_time=True)
                outcomes[method, figure].extend(results.p_value <= procedure.alpha)
            outcomes[method, "warned"].extend(TOO_SHORT in said for said in results.warnings)
            outcomes[method, "turned"].extend(own == "persistent" for own in results.method)
    return {key: 100 * float(np.mean(values)) for key, values in outcomes.items()}


def exact_size(scenario: Scenario, n_times: int) -> float:
    """The percentage that ewc rejects, as a quadratic form in normal terms (Imhof 1961)."""
    v = max(1, int(0.4 * n_times ** (2 / 3)))
    basis = np.cos(np.pi * np.outer(np.arange(v + 1), np.arange(n_times) + 0.5) / n_times)
    basis /= np.linalg.norm(basis, axis=1, keepdims=True)
    covariance = basis @ linalg.toeplitz(scenario.autocovariance(np.arange(n_times))) @ basis.T
    form = np.diag([1] + [-(stats.t.ppf(0.975, v) ** 2) / v] * v)
    roots = np.linalg.eigvals(form @ covariance).real
    roots /= roots.max()

    def integrand(x: float) -> float:
        damping = np.exp(-np.log1p((roots * x) ** 2).sum() / 4)
        return np.sin(np.arctan(roots * x).sum() / 2) * damping / x

    return 100 * (0.5 + integrate.quad(integrand, 0, np.inf, limit=500)[0] / np.pi)


def print_methods(series: int, methods: list[str]) -> list[str]:
    """Also gives the targets that are missed, as the other tables do."""
    print(f"Percent rejected under the null (and power), {series:,} series a row\n")
    titles = [*methods, "ewc, exact", "default turns", "default warns"]
    print(f"| differences | T | {' | '.join(titles)} |\n|---" + "|--:" * (len(titles) + 1) + "|")
    missed = []
    for scenario in SCENARIOS:
        for n_times in LENGTHS:
            rates = simulate(scenario, n_times, series, methods)
            exact = exact_size(scenario, n_times) if scenario.normal else None
            row = [scenario.name, str(n_times)]
            row += [f"{rates[m, 'size']:.1f} ({rates[m, 'power']:.0f})" for m in methods]
            row += [f"{exact:.1f}" if exact else ""]
            row += [f"{rates['default', figure]:.0f}" for figure in ("turned", "warned")]
            print(f"| {' | '.join(row)} |", flush=True)
            size, plain = rates["default", "size"], rates["ewc", "size"]
            noise = np.sqrt(plain * (100 - plain) / series)
            lost = rates["ewc", "power"] - rates["default", "power"]
            faults = {
                "ewc disagrees with its exact size": exact and abs(plain - exact) > 4 * noise,
                "the default is further from 5 than ewc": abs(size - 5)
                > abs(plain - 5) + 2 * noise,
                "the size is too high": scenario.targeted and size > MOST_SIZE.get(n_times, 100),
                "too much power is lost": scenario is SCENARIOS[0] and lost > MOST_POWER_LOST,
            }
            missed += [f"{scenario.name}, {n_times}: {f}" for f, found in faults.items() if found]
    return missed


def print_correlations(series: int) -> list[str]:
    print("\nThe default at other correlations\n")
    print(f"| T | {' | '.join(s.name for s in FURTHER)} |\n" + "|--:" * (len(FURTHER) + 1) + "|")
    missed = []
    for n_times, most in MOST_SIZE.items():
        sizes = [simulate(s, n_times, series, ["default"])["default", "size"] for s in FURTHER]
        print(f"| {n_times} | {' | '.join(f'{size:.1f}' for size in sizes)} |", flush=True)
        missed += [f"AR(1), {n_times}: the size is too high"] * (max(sizes) > most)
    return missed


def scorecards(n_times: int, rho: float, across: float, count: int) -> np.ndarray:
    """For Holm and maxt, the percentages with any false winner, and of the true gains found.

    Every lead is equal in the first. In the second, half of them gain 3.5 standard errors.
    """
    rng, scenario = np.random.default_rng([SEED, n_times]), autoregressive(rho)
    mixing = linalg.cholesky(linalg.toeplitz(across ** np.arange(LEADS)), lower=True)
    gains = np.arange(LEADS) < LEADS // 2
    shift = 3.5 * scenario.standard_error(n_times) * gains[:, None]
    outcomes = np.zeros((count, 2, 2))
    for turn in range(count):
        procedure, null = InferenceOptions(seed=turn), mixing @ scenario.draw(rng, (LEADS, n_times))
        for figure, sums in enumerate((null, null - shift)):
            totals = SeriesTotals(sums, np.ones((1, n_times)), np.full(LEADS, n_times))
            own = assess_mean(totals, procedure, has_time=True, keep_terms=True)
            both = adjust(own.p_value, "holm"), max_t(own.p_value, own.mean, own.terms, procedure)
            won = np.array(both) <= procedure.alpha
            outcomes[turn, figure] = won[:, gains].mean(axis=1) if figure else won.any(axis=1)
    return 100 * outcomes.mean(axis=0)


def print_adjustments(count: int) -> list[str]:
    print(f"\nPercent with any false winner (and of true gains found), {count:,} scorecards a row")
    print(
        f"of {LEADS} leads\n\n| T | AR(1) | neighbouring leads | holm | maxt |\n" + "|--:" * 5 + "|"
    )
    missed = []
    for n_times, rho, across in (
        (30, 0.5, 0.9), (100, 0, 0.9), (100, 0.5, 0.9), (365, 0.5, 0), (365, 0.5, 0.9),
        (365, 0.5, 0.98),
    ):  # fmt: skip
        false, found = scorecards(n_times, rho, across, count)
        cells = [f"{size:.1f} ({power:.0f})" for size, power in zip(false, found, strict=True)]
        print(f"| {n_times} | {rho} | {across} | {' | '.join(cells)} |", flush=True)
        if false[1] > MOST_FALSE_WINNERS or (across and found[1] <= found[0]):
            missed.append(f"maxt at {n_times}, {rho}, {across}")
    return missed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--series", type=int, default=10_000, help="series for each row")
    parser.add_argument("--methods", default=",".join(PROCEDURES), help="beside default and ewc")
    given = parser.parse_args()
    methods = list(dict.fromkeys(["default", "ewc", *given.methods.split(",")]))
    missed = print_methods(given.series, methods) + print_correlations(given.series)
    missed += print_adjustments(max(1, given.series // 5))
    print("\nMISSED:" if missed else "\nEvery target is met.", *missed, sep="\n")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
