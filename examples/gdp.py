"""Bayesian forecasts of US GDP growth for 2014, scored as a mixture and as a sample.

    python examples/gdp.py FOLDER

FOLDER holds history.csv and obs.csv, each with the columns `quarter` and `growth`. The model is
the two-regime autoregression in section 4.2 of Jordan, Krüger and Lerch (2019):

    y[t] = c0 + c1 y[t-1] + e[t],    e[t] ~ N(0, variance[s[t]]),

where the regime s[t] is a Markov chain on {0, 1}.
"""

import argparse
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import fcscore

# The priors take their figures from the documented defaults of ar_ms in R scoringRules.
PRIOR_PRECISION = 25.0  # of c0 and c1, which are normal with mean 0
PRIOR_VARIANCE, PRIOR_DF = 0.3, 3.0  # each variance is a scaled inverse chi-square
PRIOR_TRANSITIONS = np.array([[8.0, 2.0], [2.0, 8.0]])  # a Dirichlet for each row


@dataclass
class State:
    """One draw from the posterior. The regimes are not ordered: no forecast depends on that."""

    coefficients: np.ndarray
    variances: np.ndarray
    transitions: np.ndarray
    regimes: np.ndarray


def draw_regimes(residuals, variances, transitions, rng):
    """The whole path of regimes at once: filter forwards, then sample backwards."""
    log_density = -0.5 * (np.log(variances) + residuals[:, None] ** 2 / variances)
    density = np.exp(log_density - log_density.max(axis=1, keepdims=True))
    (_, enter), (_, stay) = transitions.tolist()  # the chances that regime 1 comes next

    filtered = []  # P(s[t] = 1 | y up to t)
    ahead = 0.5
    for if_zero, if_one in density.tolist():
        now = ahead * if_one / (ahead * if_one + (1 - ahead) * if_zero)
        filtered.append(now)
        ahead = now * stay + (1 - now) * enter

    backwards = []
    from_zero = from_one = 1.0  # the chances of the regime that was drawn for t + 1
    for now, uniform in zip(reversed(filtered), rng.random(len(filtered)).tolist(), strict=True):
        one = uniform * (now * from_one + (1 - now) * from_zero) < now * from_one
        backwards.append(one)
        from_zero, from_one = (enter, stay) if one else (1 - enter, 1 - stay)
    return np.array(backwards[::-1], dtype=int)


def gibbs_step(state, design, y, prior_precision, rng):
    """Draw each block of the state in turn, given the others."""
    weighted = design.T / state.variances[state.regimes]
    covariance = np.linalg.inv(weighted @ design + prior_precision * np.eye(2))
    noise = np.linalg.cholesky(covariance) @ rng.standard_normal(2)
    coefficients = covariance @ weighted @ y + noise

    residuals = y - design @ coefficients
    counts = np.bincount(state.regimes, minlength=2)
    squares = np.bincount(state.regimes, residuals**2, minlength=2)
    variances = (PRIOR_DF * PRIOR_VARIANCE + squares) / rng.chisquare(PRIOR_DF + counts)

    moves = np.bincount(2 * state.regimes[:-1] + state.regimes[1:], minlength=4).reshape(2, 2)
    transitions = np.array([rng.dirichlet(row) for row in PRIOR_TRANSITIONS + moves])

    regimes = draw_regimes(residuals, variances, transitions, rng)
    return State(coefficients, variances, transitions, regimes)


def sample_posterior(series, draws, burn_in, prior_precision, rng):
    """Yield `draws` states of the chain."""
    y = series[1:]
    design = np.column_stack([np.ones(len(y)), series[:-1]])
    volatile = np.abs(y - y.mean()) > y.std()
    state = State(np.zeros(2), y.var() * np.array([0.5, 2]), np.eye(2), volatile.astype(int))
    for step in range(burn_in + draws):
        state = gibbs_step(state, design, y, prior_precision, rng)
        if step >= burn_in:
            yield state


def forecast(state, last, horizon, rng):
    """The mean and sd of the normal forecast for each step ahead, given a drawn path of regimes."""
    c0, c1 = state.coefficients
    regime, mean, variance = state.regimes[-1], last, 0.0
    for _ in range(horizon):
        regime = int(rng.random() < state.transitions[regime, 1])
        mean = c0 + c1 * mean
        variance = c1**2 * variance + state.variances[regime]
        yield mean, np.sqrt(variance)


def case_study(folder, draws=20_000, burn_in=5_000, prior_precision=PRIOR_PRECISION, seed=1):
    """The paper's table: each quarter's CRPS and log score, by mixture and by sample."""
    history = pd.read_csv(folder / "history.csv")["growth"].to_numpy()
    observed = pd.read_csv(folder / "obs.csv")
    y = observed["growth"].to_numpy()

    rng = np.random.default_rng(seed)
    states = sample_posterior(history, draws, burn_in, prior_precision, rng)
    means, sds = np.array([list(forecast(s, history[-1], len(y), rng)) for s in states]).T
    mixture = {"m": means, "s": sds, "w": np.ones_like(means)}
    sample = rng.normal(means, sds)
    return pd.DataFrame(
        {
            "quarter": observed["quarter"],
            "crps_mixture": fcscore.crps(y, "mixnorm", **mixture),
            "crps_sample": fcscore.crps_ensemble(y, sample),
            "logs_mixture": fcscore.logs(y, "mixnorm", **mixture),
            "logs_sample": fcscore.logs_ensemble(y, sample),
        }
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="the folder of history.csv and obs.csv")
    parser.add_argument("--draws", type=int, default=20_000, help="draws kept (%(default)s)")
    parser.add_argument("--burn-in", type=int, default=5_000, help="draws dropped (%(default)s)")
    parser.add_argument(
        "--prior-precision", type=float, default=PRIOR_PRECISION, help="of c0, c1 (%(default)s)"
    )
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    for name in ("history.csv", "obs.csv"):
        if not (options.folder / name).is_file():
            parser.error(f"{options.folder} has no {name}")
    print(case_study(**vars(options)).to_string(index=False, float_format="%.3f"))


if __name__ == "__main__":
    main()
