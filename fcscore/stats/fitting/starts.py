"""First guesses for a fit."""

import itertools
from collections.abc import Iterator

import numpy as np

from fcscore.arrays import Array
from fcscore.stats.fitting.objective import StartingValues, TrainingSample
from fcscore.stats.fitting.specification import LINKS, Specification


def first_guesses(
    specification: Specification, sample: TrainingSample
) -> Iterator[list[StartingValues]]:
    """Sets of guesses. A search begins from the best of each set, and only mixtures have several.

    The guesses are made to differ, so that one puts every observation inside the support, and one
    is not thrown by outliers.
    """
    y, usable = _on_the_location_scale(specification, sample.y)
    if not usable.any():
        return
    y, x = y[usable], np.zeros(usable.sum())
    slopes = [0.0]
    follows_mean = any(term.covariate == "mean" for term in specification.terms)
    if follows_mean and (ensemble_mean := sample.varying_covariate("mean")):
        x = ensemble_mean.centred(sample)[usable]
        design = np.column_stack([np.ones(len(x)), x / ensemble_mean.sd])
        slopes.append(float(np.linalg.lstsq(design, y)[0][1]) / ensemble_mean.sd)

    lines: list[tuple[float, float, float]] = []  # each a slope, a centre and a spread
    for slope in slopes:
        residuals = y - slope * x
        least, low, middle, high, most = np.quantile(residuals, [0, 0.25, 0.5, 0.75, 1])
        sd = residuals.std()
        centres = (residuals.mean(), middle, least - 0.01 * sd)
        spreads = [spread for spread in (sd, (high - low) / 1.35, most - least) if spread > 0]
        lines += itertools.product([slope], centres, spreads)

    for shapes in _shapes(specification, sample):
        guesses = (_start(specification, shapes, *line) for line in lines)
        yield [guess for guess in guesses if np.isfinite(list(guess.levels.values())).all()]


def _on_the_location_scale(specification: Specification, y: Array) -> tuple[Array, Array]:
    """The observations on the scale that the family's location has, and which are finite there."""
    with np.errstate(all="ignore"):
        if specification.family.parameter_for("locationlog"):
            y = np.log(y)
        elif specification.family.name == "sqrttnorm":
            y = np.sqrt(y)
    return y, np.isfinite(y)


def _shapes(specification: Specification, sample: TrainingSample) -> Iterator[dict[str, float]]:
    """Guesses for what is neither a location nor a scale."""
    shapes = {"df": 10.0, "shape": 0.0, "ratio": 1.0, "shift": 0.2 * float(sample.y.std())}
    for term in specification.terms:
        if term.site is not None:
            # Just under the observed share, so that the masses sum to less than 1.
            shapes[term.name] = 0.99 * float(sample.weights @ (sample.y == term.site))
    count = specification.components
    if count == 1:
        yield shapes
        return
    # Components side by side, one inside the other, and a narrow one beside a wide one
    for gap, growth in ((2.0, 1.0), (0.1, 3.0), (1.0, 2.0), (-1.0, 2.0)):
        for j in range(2, count + 1):
            shapes[f"offset{j}"], shapes[f"ratio{j}"] = gap * (j - 1), growth ** (j - 1)
            shapes[f"w{j}"] = 1 / count
        yield dict(shapes)


def _start(
    specification: Specification,
    shapes: dict[str, float],
    slope: float,
    centre: float,
    spread: float,
) -> StartingValues:
    """The guess with these shapes, whose distribution has about this centre and spread."""
    given = {name: np.array(value) for name, value in {**shapes, **specification.fixed}.items()}
    scale = spread / specification.components
    location = centre - scale * shapes.get(f"offset{specification.components}", 0.0) / 2
    with np.errstate(all="ignore"):
        if specification.regression:
            lines = {"mean": location, "log_sd": scale}
            placed = {
                t.name: np.array(lines[t.covariate]) for t in specification.terms if t.covariate
            }
        else:
            placed = specification.place(np.array(location), np.array(scale), given)
        values = {**given, **placed}
        levels = {
            term.name: float(LINKS[term.link][0](values[term.name]))
            for term in specification.terms
            # An empty point mass is held at 0, and its logit would be infinite.
            if term.site is None or values[term.name] > 0
        }
    return StartingValues(levels, slope, spread)
