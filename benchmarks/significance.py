"""Size and power of each test at the 5% level, on synthetic score differences.

    python benchmarks/significance.py [--series N]

Prints a Markdown table, and whether the default test meets its target: to reject 4% to 7% of true
null hypotheses at T = 365, for AR(1) up to 0.8 and for the stations. For normal differences its
size is also found exactly, and the exit status is 1 if the simulation disagrees with that.
"""

import argparse
import sys
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import integrate, linalg, stats
from scipy.signal import lfilter

from fcscore.inference.mean_test import TOO_SHORT, Procedure, Totals, assess_mean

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
    "ewc": Procedure("ewc"),
    "acf": Procedure("acf", HORIZON),
    "bartlett": Procedure("bartlett", HORIZON),
    "iid": Procedure("iid"),
    "bootstrap": Procedure("bootstrap", resamples=399),
}

Draw = Callable[[np.random.Generator, tuple[int, int]], np.ndarray]


@dataclass(frozen=True)
class Scenario:
    """A stationary series of mean differences at each time, with expectation zero."""

    name: str
    draw: Draw
    autocovariance: Callable[[np.ndarray], np.ndarray]
    targeted: bool = False
    normal: bool = True
    stations: int = 1

    def standard_error(self, n_times: int) -> float:
        lags = np.abs(np.arange(1 - n_times, n_times))
        return float(np.sqrt(np.sum((n_times - lags) * self.autocovariance(lags))) / n_times)

    def totals(self, rng: np.random.Generator, n_times: int) -> Totals:
        means = self.draw(rng, (SERIES_AT_ONCE, n_times))
        squares = self.stations * n_times * means.var(axis=1)
        if self.stations > 1:
            # Normal scatter about each day's mean is independent of that mean.
            scatter = rng.chisquare((self.stations - 1) * n_times, SERIES_AT_ONCE)
            squares += (1 - SHARED_VARIANCE) * scatter
        return Totals(
            sums=self.stations * means,
            weights=np.full((1, n_times), float(self.stations)),
            n=np.full(SERIES_AT_ONCE, self.stations * n_times),
            squares=squares,
        )


def autoregressive(rho: float, targeted: bool = True) -> Scenario:
    def draw(rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
        shocks = rng.normal(size=shape)
        shocks[:, 1:] *= np.sqrt(1 - rho**2)
        return lfilter([1], [1, -rho], shocks)

    return Scenario(f"AR(1) {rho}" if rho else "independent", draw, lambda lag: rho**lag, targeted)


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

    return Scenario(f"{STATIONS} stations", draw, autocovariance, targeted=True, stations=STATIONS)


def skewed() -> Scenario:
    return Scenario(
        "lognormal",
        lambda rng, shape: rng.lognormal(size=shape) - np.exp(0.5),
        lambda lag: (lag == 0) * np.e * (np.e - 1),
        normal=False,
    )


SCENARIOS = (
    autoregressive(0),
    autoregressive(0.5),
    autoregressive(0.8),
    autoregressive(0.95, targeted=False),
    overlapping(),
    stations(),
    skewed(),
)


def simulate(scenario: Scenario, n_times: int, series: int) -> dict[tuple[str, str], float]:
    """Percentages, by method and by "size", "power" or "warned"."""
    rng = np.random.default_rng([SEED, SCENARIOS.index(scenario), n_times])
    shift = SHIFT * scenario.standard_error(n_times)
    outcomes = defaultdict(list)
    for turn in range(max(1, series // SERIES_AT_ONCE)):
        null = scenario.totals(rng, n_times)
        shifted = replace(null, sums=null.sums + shift * null.weights)
        for method, procedure in PROCEDURES.items():
            if method == "bootstrap" and turn % BOOTSTRAP_EVERY:
                continue
            for figure, totals in (("size", null), ("power", shifted)):
                results = assess_mean(totals, replace(procedure, seed=turn), has_time=True)
                outcomes[method, figure].extend(results.p_value <= procedure.alpha)
            outcomes[method, "warned"].extend(TOO_SHORT in said for said in results.warnings)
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


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--series", type=int, default=10_000, help="series for each row")
    series = parser.parse_args().series
    print(f"Percent rejected under the null (and power), {series:,} series a row\n")
    print(f"| differences | T | {' | '.join(PROCEDURES)} | ewc, exact | ewc warns |")
    print("|---" + "|--:" * (len(PROCEDURES) + 3) + "|")
    targets, agrees = [], True
    for scenario in SCENARIOS:
        for n_times in LENGTHS:
            rates = simulate(scenario, n_times, series)
            row = [scenario.name, str(n_times)]
            row += [f"{rates[m, 'size']:.1f} ({rates[m, 'power']:.0f})" for m in PROCEDURES]
            row += ["", f"{rates['ewc', 'warned']:.0f}"]
            if scenario.normal:
                exact = exact_size(scenario, n_times)
                row[-2] = f"{exact:.1f}"
                noise = np.sqrt(exact * (100 - exact) / series)
                agrees &= abs(rates["ewc", "size"] - exact) < 4 * noise
                if scenario.targeted and n_times == 365:
                    verdict = "meets" if 4 <= exact <= 7 else "MISSES"
                    targets.append(f"{scenario.name}: {exact:.2f}%, which {verdict} the target")
            print(f"| {' | '.join(row)} |", flush=True)
    print(
        "\nThe default's exact size at T = 365, against a target of 4% to 7%:", *targets, sep="\n"
    )
    print("The simulation", "agrees" if agrees else "DISAGREES", "with the exact sizes.")
    return 0 if agrees else 1


if __name__ == "__main__":
    sys.exit(main())
