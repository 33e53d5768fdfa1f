"""Seeded random cases for every family, from ranges wider than the reference table's."""

import zlib

import numpy as np

from fcscore.scores.families import get_family


class Draws:
    def __init__(self, seed, count, hard):
        self.rng, self.count, self.hard = np.random.default_rng(seed), count, hard

    def uniform(self, low, high):
        return self.rng.uniform(low, high, self.count)

    def power(self, ordinary, hard):
        """Log-uniform between two powers of ten."""
        return 10 ** self.uniform(*(hard if self.hard else ordinary))

    def one_of(self, *options):
        return np.choose(self.rng.integers(len(options), size=self.count), options)

    def sign(self):
        return self.one_of(-1.0, 1.0)

    def location_scale(self):
        return {"location": self.uniform(-5, 5), "scale": self.power((-0.5, 0.5), (-3, 3))}

    def df(self):
        if not self.hard:
            return self.uniform(4, 30)
        return self.one_of(1 + self.power(0, (-7, 0)), 1 + self.power(0, (0, 8)), np.inf)

    def mass(self, most):
        return self.one_of(0.0, self.uniform(0, most))

    def shape(self):
        if not self.hard:
            return self.uniform(-0.5, 0.25)
        near_zero = self.sign() * self.power(0, (-14, -1))
        return self.one_of(0.0, near_zero, 1 - self.power(0, (-7, 0)), -self.power(0, (-1, 1)))

    def bounds(self, location, scale):
        start = self.uniform(-2, 1.5)
        if self.hard:
            start = self.one_of(start, self.uniform(-45, 45), self.sign() * self.power(0, (0, 3.5)))
        lower = location + scale * start
        upper = lower + scale * self.power((-0.5, 0.7), (-7, 2))
        side = self.one_of(0, 0, 1, 2)
        return np.where(side == 1, -np.inf, lower), np.where(side == 2, np.inf, upper)

    def symmetric(self, name):
        params = self.location_scale()
        if name in ("t", "ct", "tt", "gtct"):
            params["df"] = self.df()
        if get_family(name).bounded:
            params["lower"], params["upper"] = self.bounds(params["location"], params["scale"])
        if name.startswith("gtc"):
            params["lmass"] = self.mass(0.5) * np.isfinite(params["lower"])
            params["umass"] = self.mass(0.5) * np.isfinite(params["upper"])
        return params

    def mixture(self, name, components=3):
        def each(draw):
            return np.stack([draw() for _ in range(components)], axis=1)

        spread = self.power((0, 0.3), (-1, 3))
        return {
            "m": each(lambda: self.uniform(-3, 3) * spread),
            "s": each(lambda: self.power((-0.5, 0.5), (-3.5, 2))),
            "w": each(lambda: self.power((-0.7, 0), (-4, 0))),
        } | ({"df": self.df()} if name == "mixt" else {})

    def parameters(self, name):
        params = self.location_scale()
        location, scale = params.values()
        match name:
            case "mixnorm" | "mixt":
                return self.mixture(name)
            case "2pexp" | "2pnorm":
                other = scale * self.power((-0.4, 0.4), (-5, 5))
                return {"location": location, "scale1": scale, "scale2": other}
            case "sqrttnorm":
                ratio = self.sign() * self.power((-1, 0.5), (-1, 3))
                return {"location": scale * ratio, "scale": scale}
            case "exp":
                return {"rate": scale}
            case "expM":
                return params | {"mass": self.mass(1)}
            case "gpd":
                return params | {"shape": self.shape(), "mass": self.mass(1)}
            case "gev":
                return params | {"shape": self.shape()}
            case "cgev":
                lower = location + scale * self.sign() * self.power((-1, 0.3), (-1, 2))
                return params | {"shape": self.shape(), "lower": lower}
            case "gamma" | "csg0":
                shape = self.power((-0.3, 1.2), (-5, 6))
                near = np.abs(
                    shape + np.sqrt(shape) * self.uniform(-1, 1) * self.power((0, 0), (0, 1.7))
                )
                shift = self.one_of(near, shape * self.power((-1, 0.2), (-3, 1))) / scale
                return {"shape": shape, "rate": scale} | (
                    {"shift": shift} if name == "csg0" else {}
                )
            case "lnorm":
                return {"locationlog": location, "scalelog": self.power((-1, -0.1), (-4.3, 1.3))}
            case "llogis" | "llapl":
                sigma = self.power((-1, -0.6), (-4.3, 0))
                near_one = 1 - self.power(0, (-7, -0.1)) if self.hard else sigma
                return {"locationlog": location, "scalelog": self.one_of(sigma, near_one)}
            case "beta":
                shapes = {f"shape{i}": self.power((-0.2, 1.1), (-3, 5)) for i in (1, 2)}
                lower = self.one_of(0.0, location)
                return shapes | {"lower": lower, "upper": lower + scale}
            case "unif":
                masses = {"lmass": self.mass(0.5), "umass": self.mass(0.5)}
                return {"min": location, "max": location + scale} | masses
            case "pois":
                return {"lambda": self.power((-0.3, 1.8), (-9, 6.5))}
            case "binom":
                small = self.power((-1, -0.3), (-10, -0.3))
                size = np.round(self.power((0, 2), (0, 6.5)))
                return {"size": size, "prob": self.one_of(small, 1 - small)}
            case "nbinom":
                mu = self.power((-0.2, 1.7), (-6, 4.7))
                return {"size": self.power((0, 1.5), (-3, 8)), "mu": mu}
            case "hyper":
                m, n = (np.round(self.power((0.3, 1.7), (0, 6))) for _ in range(2))
                return {"m": m, "n": n, "k": np.ceil(self.uniform(0, 1) * (m + n - 1))}
        return self.symmetric(name)

    def observations(self, family, params):
        """Draws from the forecast itself, from its far tails, its ends and outside it."""
        outer, half = self.power((-3, -1), (-14, -1)), np.full(self.count, 0.5)
        levels = [self.uniform(0.01, 0.99), self.one_of(outer, 1 - outer), half - 0.4, half + 0.4]
        fourfold = {k: np.concatenate([v] * 4) if v.ndim else v for k, v in params.items()}
        usual, extreme, *deciles = family.quantile(np.concatenate(levels), fourfold).reshape(4, -1)
        spread = np.maximum(deciles[1] - deciles[0], 1e-3)
        stray = usual + self.sign() * spread * self.power((-1, 0.3), (-3, 2))
        end = self.one_of(*(np.broadcast_to(v, self.count) for v in family.support(params)))
        if family.name in ("gev", "cgev", "gpd"):
            # Their computed end counts as the end, though the true one is within a rounding of it.
            rounded = params["location"] - params["scale"] / (params["shape"] + 1e-300)
            usual, extreme, end = (np.where(v == rounded, stray, v) for v in (usual, extreme, end))
        if family.discrete:
            stray = self.one_of(stray, np.round(stray))
        return self.one_of(usual, usual, extreme, stray, np.where(np.isfinite(end), end, stray))


def cases(name, count, hard, seed=0):
    """A family, observations, and parameters."""
    family, draws = get_family(name), Draws([zlib.crc32(name.encode()), seed], count, hard)
    params = family.complete(draws.parameters(name))
    return family, draws.observations(family, params), params
