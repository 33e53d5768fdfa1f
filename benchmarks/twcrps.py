"""The cost of a parametric twcrps over an interval, as a multiple of the CRPS of the same cases.

    .venv/bin/python benchmarks/twcrps.py [FAMILY ...]

The cases are seeded and synthetic, and each observation is drawn from its forecast. The bounds are
percentiles of all the observations. Times are CPU seconds on one thread, the best of several runs.
"""

import argparse
import time

import numpy as np

from fcscore.scores.families import get_family
from fcscore.scores.forecasts import Parametric
from fcscore.scores.registry import SCORES
from fcscore.scores.settings import ScoreSettings

INTERVALS = {
    "above 50%": (50, None),
    "above 95%": (95, None),
    "below 40%": (None, 40),
    "40% to 60%": (40, 60),
    "80% to 99%": (80, 99),
}
ROUNDS = 3


def parameters(rng, n):
    location, scale = rng.normal(2, 1, n), rng.uniform(0.5, 2, n)
    gamma = {"shape": rng.uniform(0.5, 5, n), "scale": scale}
    gev = {"location": location, "scale": scale, "shape": rng.uniform(-0.3, 0.4, n)}
    truncated = {"location": location, "scale": scale, "lower": 0}
    student, mass = {"df": rng.uniform(3, 20, n)}, {"lmass": rng.uniform(0, 0.3, n)}
    return {
        "gamma": gamma,
        "csg0": gamma | {"shift": rng.uniform(0, 1, n)},
        "gev": gev,
        "cgev": gev | {"lower": 0},
        "lnorm": {"locationlog": location, "scalelog": scale / 2},
        "tnorm": truncated,
        "tlogis": truncated,
        "tt": truncated | student,
        "gtcnorm": truncated | mass,
        "gtclogis": truncated | mass,
        "gtct": truncated | student | mass,
    }


def seconds(name, forecast, y, settings):
    times = []
    for _ in range(ROUNDS):
        start = time.process_time()
        SCORES[name].compute(forecast, y, settings)
        times.append(time.process_time() - start)
    return min(times)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("families", nargs="*")
    parser.add_argument("--cases", type=int, default=200_000)
    options, rng = parser.parse_args(), np.random.default_rng(1)
    given = parameters(rng, options.cases)
    print(f"| family | CRPS, M cases/s | {' | '.join(INTERVALS)} |")
    print("|---|" + "--:|" * (1 + len(INTERVALS)))
    for name in options.families or given:
        family = get_family(name)
        forecast = Parametric(family, family.complete(given[name]))
        y = family.quantile(rng.uniform(size=options.cases), forecast.params)
        plain, ratios = seconds("crps", forecast, y, ScoreSettings()), []
        for ends in INTERVALS.values():
            above, below = (end and float(np.percentile(y, end)) for end in ends)
            own = seconds("twcrps", forecast, y, ScoreSettings(above=above, below=below))
            ratios.append(f"{own / plain:.1f}")
        print(
            f"| `{name}` | {options.cases / plain / 1e6:.2g} | {' | '.join(ratios)} |", flush=True
        )


if __name__ == "__main__":
    main()
