import numpy as np
import pytest
from scipy import fft, signal, stats

from fcscore.stats.inference.bootstrap import resampled_means
from fcscore.stats.inference.mean_test import SeriesTotals, assess_mean
from fcscore.stats.inference.options import InferenceOptions
from fcscore.stats.inference.ranking import confidence_set, relative_skill

NAN, INF = np.nan, np.inf


def complete(means):
    return np.repeat(np.array(means, dtype=float)[:, None], len(means), axis=1)


def test_on_common_cases_relative_skill_is_the_mean_over_the_geometric_mean():
    assert relative_skill(complete([1, 2, 4])) == pytest.approx([0.5, 1, 2])


def test_pairs_that_share_no_case_are_left_out():
    means = [[9, 1, NAN, NAN], [4, 9, 8, NAN], [NAN, 1, 9, NAN], [NAN, NAN, NAN, 9]]
    want = [(1 / 4) ** (1 / 2), (4 * 8) ** (1 / 3), (1 / 8) ** (1 / 2), NAN]
    np.testing.assert_allclose(relative_skill(means), want)


def test_a_perfect_or_an_infinite_model_leaves_the_others_comparable():
    assert relative_skill(complete([0, 1, 4, INF])) == pytest.approx([0, 0.5, 2, INF])


def test_negative_scores_have_no_relative_skill():
    assert np.isnan(relative_skill(complete([-1, 2, 3]))).all()


def losses(offsets, n_times=200, seed=0):
    noise = np.random.default_rng(seed).normal(size=(len(offsets), n_times))
    return 5 + noise + np.array(offsets)[:, None]


def p_values(scores, **options):
    return confidence_set(scores, np.ones(scores.shape[1]), InferenceOptions(**options))


@pytest.mark.parametrize("seed", range(4))
def test_elimination_follows_the_paper_step_by_step(seed):
    scores = losses([0.3, 0, 0.1, 0.2, 0.05, 0.4], seed=seed)
    means = scores.mean(axis=1)
    errors = resampled_means(scores - means[:, None], np.ones((1, 200)), InferenceOptions())
    left, want, p = list(range(6)), np.ones(6), 0
    while len(left) > 1:
        pairs = [(i, j) for i in left for j in left if i != j]
        null = np.array([errors[i] - errors[j] for i, j in pairs])
        spread = np.sqrt((null**2).mean(axis=1))
        t = np.array([means[i] - means[j] for i, j in pairs]) / spread
        p = max(p, (1 + ((null / spread[:, None]).max(axis=0) >= t.max()).sum()) / 2000)
        worst = pairs[t.argmax()][0]
        want[worst] = p
        left.remove(worst)
    assert p_values(scores, variance="bootstrap") == pytest.approx(want)


@pytest.mark.parametrize("seed", range(3))
def test_the_set_is_that_of_rotating_the_terms_and_testing_again(seed):
    scores, v, count = losses([0.3, 0, 0.1, 0.2, 0.4], seed=seed), 13, 3000
    terms = fft.dct(scores, norm="ortho")[:, : v + 1]
    rotated = terms @ stats.ortho_group.rvs(v + 1, count, random_state=seed)

    def t(x):
        d = x[..., :, None, :] - x[..., None, :, :]
        return d[..., 0] / np.sqrt(np.mean(d[..., 1:] ** 2, axis=-1) + 1e-300)

    left, want, p = list(range(5)), np.ones(5), 0
    while len(left) > 1:
        observed = t(terms[left])
        p = max(p, np.mean(t(rotated[:, left]).max(axis=(1, 2)) >= observed.max()))
        want[left.pop(observed.max(axis=1).argmax())] = p
    assert p_values(scores, variance="ewc", resamples=20_000) == pytest.approx(want, abs=0.025)


@pytest.mark.parametrize("variance", [None, "ewc", "persistent", "iid"])
@pytest.mark.parametrize("rho", [0, 0.9])
def test_of_two_models_the_worse_has_the_p_value_of_their_test(variance, rho):
    weights = np.random.default_rng(1).uniform(1, 2, 200)
    scores = signal.lfilter([1], [1, -rho], losses([0, 0.15]) - 5)
    d = scores[1] - scores[0]
    squares = np.sum((weights * (d - np.average(d, weights=weights))) ** 2, keepdims=True)
    series = SeriesTotals((d * weights)[None], weights[None], np.array([200]), squares)
    want = assess_mean(series, InferenceOptions(variance), True).p_value[0]
    got = confidence_set(scores * weights, weights, InferenceOptions(variance))
    assert sorted(got) == pytest.approx([want, 1])


@pytest.mark.parametrize(("rho", "n_times", "least"), [(0.5, 30, 0.9), (0.8, 100, 0.85)])
def test_equally_good_models_are_all_kept(rho, n_times, least):
    shocks = np.random.default_rng(0).normal(size=(200, 5, n_times + 50))
    fields = signal.lfilter([1], [1, -rho], shocks)[..., 50:]
    kept = [p_values(own, resamples=199, seed=n).min() > 0.05 for n, own in enumerate(fields)]
    assert least <= np.mean(kept) < 1


def test_a_long_horizon_leaves_fewer_terms():
    scores = losses([0, 0.3])
    terms = fft.dct(scores[1] - scores[0], norm="ortho")
    want = 2 * stats.t.sf(terms[0] / np.sqrt(np.mean(terms[1:6] ** 2)), 5)
    assert p_values(scores, variance="ewc", horizon=20)[1] == pytest.approx(want)


@pytest.mark.parametrize("variance", [None, "iid", "bootstrap"])
def test_copies_of_a_model_share_its_fate_despite_rounding(variance):
    good, bad = losses([0, 1])
    got = p_values(np.stack([good, good * (1 + 1e-15), bad, bad]), variance=variance)
    assert got[:2].tolist() == [1, 1] and got[2] == pytest.approx(got[3]) and got[2] <= 1 / 2000


@pytest.mark.parametrize(("variance", "want"), [(None, 2**-19), ("bootstrap", 1 / 2000)])
def test_a_model_that_is_worse_by_a_constant_is_out(variance, want):
    (good,) = losses([0], n_times=20)
    assert p_values(np.stack([good + 0.001, good]), variance=variance) == pytest.approx([want, 1])


def test_a_wild_model_does_not_blur_the_others():
    scores = losses([0, 1, 0])
    scores[2] *= 1e15
    assert p_values(scores)[0] == 1 and p_values(scores)[1:].max() < 1e-4


def test_models_that_all_score_zero_are_all_in():
    assert p_values(np.zeros((3, 20))).tolist() == [1, 1, 1]


def test_an_infinite_model_is_out_and_the_rest_are_ranked_as_before():
    scores = losses([0, 0.1, 0])
    scores[2, 7] = INF
    assert p_values(scores).tolist() == [*p_values(scores[:2]), 0]


@pytest.mark.parametrize("factor", [1e-200, 1e200])
def test_the_unit_of_the_scores_does_not_matter(factor):
    scores = losses([0, 0.1, 0.2])
    assert p_values(scores * factor) == pytest.approx(p_values(scores))


def test_times_without_common_cases_are_skipped():
    scores, weights = losses([0, 0.1, 0.2]), np.arange(200) % 3 / 2
    got = confidence_set(scores * weights, weights, InferenceOptions())
    kept = weights > 0
    assert (
        got == confidence_set((scores * weights)[:, kept], weights[kept], InferenceOptions())
    ).all()


@pytest.mark.parametrize(
    ("scores", "options"),
    [
        (losses([0, 1], n_times=0), {}),
        (losses([0, 1], n_times=7), {}),
        (losses([0, 1], n_times=10), {"horizon": 10}),
        (np.full((2, 30), INF), {}),
    ],
)
def test_the_set_is_blank_when_the_data_cannot_say(scores, options):
    assert np.isnan(p_values(scores, **options)).all()


def test_a_lone_model_is_in_the_set():
    assert p_values(losses([0], n_times=2)).tolist() == [1]
