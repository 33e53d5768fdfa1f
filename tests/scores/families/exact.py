"""The textbook formulas in mpmath, with so many digits that their cancellation does no harm.

Each function takes one case and returns its CRPS, log score and distribution function.
"""

from functools import partial

import mpmath as mp
import numpy as np
from mpmath import exp, inf, log, loggamma, ncdf, npdf, pi, sqrt

DIGITS = 60
HALF = mp.mpf(0.5)


def scores(name, y, params, case):
    """(crps, logs, cdf) of one case. The CRPS of mixt has no closed form, and is NaN."""
    with mp.workdps(DIGITS):
        values = {
            key.replace("lambda", "rate"): [mp.mpf(v) for v in column[case]]
            if column.ndim == 2
            else mp.mpf(float(column[case] if column.ndim else column))
            for key, column in params.items()
        }
        return np.array([float(v) for v in FORMULAS[name](mp.mpf(y[case]), **values)])


def beta_cdf(a, b, p, q):
    """By the continued fraction, since mpmath's series stalls for large a and b."""
    if p == 0 or q == 0:
        return mp.mpf(q == 0)
    if p * (a + b + 2) > a + 1:
        return 1 - beta_cdf(b, a, q, p)
    c, d = mp.mpf(1), 1 / (1 - (a + b) * p / (a + 1))
    total, m = d, 0
    while m == 0 or abs(c * d - 1) > 1e-50:
        m += 1
        for top, bottom in (
            (m * (b - m), (a + 2 * m - 1) * (a + 2 * m)),
            (-(a + m) * (a + b + m), (a + 2 * m) * (a + 2 * m + 1)),
        ):
            d, c = 1 / (1 + top / bottom * p * d), 1 + top / bottom * p / c
            total *= c * d
    return p**a * q**b / (a * mp.beta(a, b)) * total


def gamma_cdf(a, x):
    if x > a + 40 * sqrt(a) + 200:
        return mp.mpf(1)
    kummer = mp.hyp1f1(1, a + 1, x, maxterms=10**6)
    return exp(a * log(x) - x - loggamma(a + 1)) * kummer if x else x


def symmetric_base(kind, df):
    """f, F, and the integrals of F and F^2 from -inf, for x <= 0 or without loss otherwise."""
    if kind == "logis":

        def cdf(x):
            return 1 / (1 + exp(-x))

        def squares(x):
            return cdf(x) ** 2 / 2 * mp.hyp2f1(1, 2, 3, cdf(x)) if x < -5 else first(x) - cdf(x)

        def first(x):
            return mp.log1p(exp(x))

        return lambda x: cdf(x) * cdf(-x), cdf, first, squares
    if kind == "norm" or df == inf:
        density, cdf, lever = npdf, ncdf, npdf

        def paired(x):
            return ncdf(sqrt(2) * x) / sqrt(pi)
    else:

        def density(x):
            return (1 + x * x / df) ** (-(df + 1) / 2) / (sqrt(df) * mp.beta(HALF, df / 2))

        def cdf(x, a=df / 2):
            tail = beta_cdf(a, HALF, df / (df + x * x), x * x / (df + x * x)) / 2
            return tail if x < 0 else 1 - tail

        def lever(x):
            return (df + x * x) / (df - 1) * density(x)

        def paired(x):
            factor = 2 * sqrt(df) / (df - 1) * mp.beta(HALF, df - HALF) / mp.beta(HALF, df / 2) ** 2
            return factor * cdf(x, df - HALF)

    return (
        density,
        cdf,
        lambda x: x * cdf(x) + lever(x),
        lambda x: x * cdf(x) ** 2 + 2 * lever(x) * cdf(x) - paired(x),
    )


def symmetric(form, kind, y, location, scale, df=None, lower=-inf, upper=inf, lmass=0, umass=0):
    """Between the bounds, every form has the distribution function level + slope F."""
    density, cdf, first, squares = symmetric_base(kind, df)
    low, high, z = ((v - location) / scale for v in (lower, upper, min(max(y, lower), upper)))

    def tail(x):
        return mp.mpf(0) if x == -inf else cdf(x)

    def below(x, end, mass):
        """The cdf at x and the integral of its square from `end`, from the side that has digits."""
        if end == -inf:
            return slope * cdf(x), slope**2 * squares(x)
        sign = -1 if end > 0 else 1
        a, b = sign * end, sign * x
        level, gain = mass - sign * slope * cdf(a), sign * slope
        ramp = 2 * level * gain * (first(b) - first(a)) + gain**2 * (squares(b) - squares(a))
        return level + gain * cdf(b), level**2 * (x - end) + sign * ramp

    if form == "c":
        lmass, umass, slope = tail(low), tail(-high), 1
    else:
        kept = tail(-low) - tail(-high) if low > 0 else (cdf(high) if high < inf else 1) - tail(low)
        slope = (1 - lmass - umass) / kept
    (probability, left), (_, right) = below(z, low, lmass), below(-z, -high, umass)
    crps = max(lower - y, y - upper, 0) + scale * (left + right)
    mass = lmass * (y == lower) + umass * (y == upper)
    logs = -log(mass or slope * density(z) / scale * (lower <= y <= upper))
    return crps, logs, 1 if y >= upper else probability * (y >= lower)


def two_piece_exponential(y, location, scale1, scale2):
    x, total = y - location, scale1 + scale2
    scale = scale1 if x < 0 else scale2
    fall = exp(-abs(x) / scale)
    crps = abs(x) + 2 * scale**2 / total * (fall - 1) + (scale1**3 + scale2**3) / (2 * total**2)
    return crps, -log(fall / total), scale / total * fall if x < 0 else 1 - scale / total * fall


def two_piece_normal(y, location, scale1, scale2):
    x, share = y - location, scale1 / (scale1 + scale2)
    left = symmetric("gtc", "norm", min(x, 0), 0, scale1, upper=0, umass=1 - share)
    right = symmetric("gtc", "norm", max(x, 0), 0, scale2, lower=0, lmass=share)
    logs = -log(2 * npdf(x / (scale1 if x < 0 else scale2)) / (scale1 + scale2))
    return left[0] + right[0], logs, (left if x < 0 else right)[2]


def mixture(y, m, s, w, df=inf):
    density, cdf, first, _ = symmetric_base("t", df)
    parts = [
        (centre, scale, weight / sum(w)) for centre, scale, weight in zip(m, s, w, strict=True)
    ]

    def distance(centre, scale):
        return 2 * scale * first(centre / scale) - centre

    crps = mp.nan
    if df == inf:
        pairs = (u * v * distance(a - b, mp.hypot(c, d)) for a, c, u in parts for b, d, v in parts)
        crps = sum(u * distance(a - y, c) for a, c, u in parts) - sum(pairs) / 2
    logs = -log(sum(u * density((y - a) / c) / c for a, c, u in parts))
    return crps, logs, sum(u * cdf((y - a) / c) for a, c, u in parts)


def squared_normal(y, location, scale):
    mu, root = location / scale, sqrt(max(y, 0)) / scale
    kept, z = ncdf(mu), root - mu
    stop_loss = ((1 + mu**2 - root**2) * ncdf(-z) + (root + mu) * npdf(z)) / kept
    greater = 1 + mu**2 + (npdf(mu) ** 2 + 2 * mu * ncdf(sqrt(2) * mu) / sqrt(pi)) / kept**2
    logs = inf if y < 0 else log(2 * root * scale**2 * kept / npdf(z))
    return abs(y) + scale**2 * (2 * stop_loss - greater), logs, 1 - ncdf(-z) / kept


def pareto(y, location, scale, shape=0, mass=0):
    shape, z = shape or mp.mpf(1e-30), (y - location) / scale
    base = max(1 + shape * max(z, 0), 0)
    tail, weight = base ** (-1 / shape), 1 - mass
    crps = abs(z) - 2 * weight / (1 - shape) * (1 - tail ** (1 - shape)) + weight**2 / (2 - shape)
    density = weight * tail / base / scale if z >= 0 and base else 0
    return scale * crps, -log(mass if z == 0 and mass else density), (z >= 0) * (1 - weight * tail)


def extreme(y, location, scale, shape, lower=-inf):
    shape = shape or mp.mpf(1e-25)

    def minus_log_cdf(x):
        base = 1 + shape * (x - location) / scale
        t = base ** (-1 / shape) if base > 0 else (inf if shape > 0 else mp.mpf(0))
        return t if t > 1e-300 else mp.mpf(0)

    def integral(x, power):
        """Of F^power from -inf to x."""
        t = power * minus_log_cdf(x) if x > -inf else inf
        if t == 0:
            return (x - location) / scale - (power**shape * mp.gamma(1 - shape) - 1) / shape
        return power**shape * mp.gammainc(-shape, t) if t < 1e4 else 0

    x, t = max(y, lower), minus_log_cdf(y)
    t = t if t < mp.mpf(10) ** 310 else inf
    rest = ((2 - 2**shape) * mp.gamma(1 - shape) - 1) / shape - (x - location) / scale
    crps = x - y + scale * (rest + 2 * integral(x, 1) - integral(lower, 2))
    base = 1 + shape * (y - location) / scale
    logs = log(scale) + t + (1 + 1 / shape) * log(base) if base > 0 and y >= lower else inf
    return crps, t if y == lower else logs, exp(-t) if y >= lower and t < 1e4 else 0


def gamma(y, shape, rate, shift=0):
    a, c = shape, shift * rate
    x, half_gini = max(y, 0) * rate + c, 1 / mp.beta(HALF, a)
    at_x, at_c = gamma_cdf(a, x), gamma_cdf(a, c)
    crps = x * (2 * at_x - 1) - a * (2 * gamma_cdf(a + 1, x) - 1) - half_gini
    below = (c + a) * at_c**2 - 2 * a * at_c * gamma_cdf(a + 1, c)
    crps -= below - half_gini * gamma_cdf(2 * a, 2 * c)
    logs = loggamma(a) + x - (a - 1) * log(x) - log(rate) if y >= 0 else inf
    return crps / rate + max(-y, 0), -log(at_c) if y == 0 and c else logs, at_x * (y >= 0)


def logarithmic(kind, y, locationlog, scalelog):
    s, median = scalelog, exp(locationlog)
    z = (log(y) - locationlog) / s if y > 0 else -inf
    if kind == "norm":
        cdf, density = ncdf(z), npdf(z)
        rest = 2 * exp(s * s / 2) * (ncdf(-s / sqrt(2)) - ncdf(z - s))
    elif kind == "logis":
        cdf, tail = 1 / (1 + exp(-z)), 1 / (1 + exp(z))
        density = cdf * tail
        rest = mp.beta(1 + s, 1 - s) * (1 - s - 2 * beta_cdf(1 + s, 1 - s, cdf, tail))
    else:
        density, power = exp(-abs(z)) / 2, 1 - mp.sign(z) * s
        cdf = density if z < 0 else 1 - density
        rest = s / (4 - s * s) - mp.sign(z) * (1 - (2 * density) ** power) / power
    return y * (2 * cdf - 1) + median * rest, -log(density / (s * y)) if y > 0 else inf, cdf


def beta(y, shape1, shape2, lower, upper):
    a, b, width = shape1, shape2, upper - lower
    x, p = (y - lower) / width, min(max((y - lower) / width, mp.mpf(0)), mp.mpf(1))
    q = min(max((upper - y) / width, mp.mpf(0)), mp.mpf(1))
    cdf, spread = beta_cdf(a, b, p, q), 2 * mp.beta(2 * a, 2 * b) / (a * mp.beta(a, b) ** 2)
    crps = x * (2 * cdf - 1) + a / (a + b) * (1 - 2 * beta_cdf(a + 1, b, p, q) - spread)
    logs = log(width * mp.beta(a, b)) - (a - 1) * log(p) - (b - 1) * log(q)
    return width * crps, logs if lower <= y <= upper else inf, cdf


def uniform(y, lmass, umass, **ends):
    width, weight = ends["max"] - ends["min"], 1 - lmass - umass
    x = (y - ends["min"]) / width
    p = min(max(x, 0), 1)
    crps = abs(x - p) + p * p * weight - p * (1 - 2 * lmass) + weight**2 / 3 + (1 - lmass) * umass
    mass = lmass * (x == 0) + umass * (x == 1)
    cdf = 1 if x >= 1 else (lmass + weight * p) * (x >= 0)
    return width * crps, -log(mass or weight / width * (x == p)), cdf


def log_choose(n, k):
    return loggamma(n + 1) - loggamma(k + 1) - loggamma(n - k + 1)


def summed(y, log_mass, ratio, mean, deviation, first=0, last=inf):
    """The definition, as a sum over all the counts that have any weight."""
    k = max(mp.floor(mean - 12 * deviation - 20), first)
    stop = min(mean + 12 * deviation + 20, last)
    mass, total = exp(log_mass(k)), 0
    crps, cdf = max(k - y, 0) + max(y - mp.floor(stop) - 1, 0), 0
    while k <= stop:
        total, before = total + mass, min(max(y - k, 0), 1)
        crps += before * total**2 + (1 - before) * (1 - total) ** 2
        cdf = total if k <= y else cdf
        k, mass = k + 1, mass * ratio(k)
    return crps, -log_mass(y) if mp.isint(y) and first <= y <= last else inf, cdf


def poisson(y, rate):
    def log_mass(k):
        return k * log(rate) - rate - loggamma(k + 1)

    return summed(y, log_mass, lambda k: rate / (k + 1), rate, sqrt(rate))


def binomial(y, size, prob):
    def log_mass(k):
        return log_choose(size, k) + k * log(prob) + (size - k) * log(1 - prob)

    def ratio(k):
        return (size - k) / (k + 1) * prob / (1 - prob)

    return summed(y, log_mass, ratio, size * prob, sqrt(size * prob * (1 - prob)), last=size)


def hypergeometric(y, m, n, k):
    def log_mass(x):
        return log_choose(m, x) + log_choose(n, k - x) - log_choose(m + n, k)

    def ratio(x):
        return (m - x) * (k - x) / ((x + 1) * (n - k + x + 1))

    mean = k * m / (m + n)
    deviation = sqrt(mean * n * (m + n - k)) / (m + n)
    return summed(y, log_mass, ratio, mean, deviation, max(k - n, mp.mpf(0)), min(m, k))


def negative_binomial(y, size, mu):
    p, q, k = size / (size + mu), mu / (size + mu), mp.floor(y)
    cdf = beta_cdf(size, k + 1, p, q) if k >= 0 else 0
    shifted = beta_cdf(size + 1, k, p, q) if k >= 1 else 0
    c = 4 * q / p**2
    width = 1 / sqrt(1 + c * (size + 1))
    with mp.workdps(30):
        # Euler's integral for 2F1(size + 1, 1/2; 2; -c), whose series stalls in mpmath.
        knots = [0, *(width * 8**i for i in range(20) if width * 8**i < 1), pi / 2]
        euler = mp.quad(lambda t: (1 + c * mp.sin(t) ** 2) ** (-size - 1) * mp.cos(t) ** 2, knots)
    crps = y * (2 * cdf - 1) - mu * (2 * shifted - 1 + 4 / pi * euler / p)
    if y != k or k < 0:
        return crps, inf, cdf
    return crps, -log_choose(size + k - 1, k) - size * log(p) - k * log(q), cdf


FORMULAS = {
    **{
        form + kind: partial(symmetric, form, kind)
        for form in ("", "c", "t", "gtc")
        for kind in ("norm", "logis", "t")
    },
    **{f"l{kind}": partial(logarithmic, kind) for kind in ("norm", "logis", "lapl")},
    **dict.fromkeys(["exp2", "expM", "gpd"], pareto),
    **dict.fromkeys(["gev", "cgev"], extreme),
    **dict.fromkeys(["gamma", "csg0"], gamma),
    **dict.fromkeys(["mixnorm", "mixt"], mixture),
    "lapl": lambda y, location, scale: two_piece_exponential(y, location, scale, scale),
    "2pexp": two_piece_exponential,
    "2pnorm": two_piece_normal,
    "sqrttnorm": squared_normal,
    "exp": lambda y, rate: pareto(y, 0, 1 / rate),
    "beta": beta,
    "unif": uniform,
    "pois": poisson,
    "binom": binomial,
    "nbinom": negative_binomial,
    "hyper": hypergeometric,
}
