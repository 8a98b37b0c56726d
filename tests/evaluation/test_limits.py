import numpy as np
import pytest
from scipy import stats

from jaxrx.evaluation.tally import Count, ReplayBlocks, Scores, Tally

SYMBOLS = 100  # in a frame


def tally_of(errors, start=None, recording=None):
    zeros = np.zeros(len(errors), int)
    start = zeros if start is None else start
    scores = Scores(errors, errors, zeros, zeros, zeros + 1, start, zeros)
    return Tally().plus(scores, recording)


def ser(errors, start=None, recording=None):
    tally = tally_of(errors, start, recording)
    return tally.estimate(tally.symbol_errors, SYMBOLS, recording)


def coverage(estimates, truth):
    return np.mean([low <= truth <= high for _, low, high in estimates])


@pytest.mark.parametrize(
    ("wrong", "frames"), [(0, 1), (1, 1), (0, 500), (1, 500), (37, 500), (9, 9)]
)
def test_frame_error_limits_are_clopper_and_pearsons(wrong, frames):
    tally = tally_of(7 * (np.arange(frames) < wrong))
    exact = stats.binomtest(wrong, frames).proportion_ci()
    assert tally.estimate(tally.frame_errors, 1, None) == pytest.approx((wrong / frames, *exact))


def test_with_no_errors_a_whole_frame_might_be_wrong():
    assert ser(np.zeros(1000, int)) == pytest.approx((0, 0, 1 - 0.025 ** (1 / 1000)))


def test_many_errors_give_the_normal_interval_of_the_frames():
    errors = np.random.default_rng(0).binomial(SYMBOLS, 0.1, 200_000)
    rate, low, high = ser(errors)
    half_width = 1.96 * stats.sem(errors / SYMBOLS)
    assert (rate - low, high - rate) == pytest.approx((half_width, half_width), rel=0.05)


@pytest.mark.parametrize("failures", [0.5, 3, 20, 300])
@pytest.mark.parametrize(
    ("sizes", "shares"),
    [([1], [1]), ([30, 50], [0.5, 0.5]), ([1, 3, 10, 60], [0.7, 0.2, 0.08, 0.02])],
    ids=["single errors", "lost frames", "rare bursts"],
)
def test_limits_cover_the_true_rate_of_clustered_errors(failures, sizes, shares):
    random, frames = np.random.default_rng(1), 1000
    wrong = random.random((600, frames)) < failures / frames
    runs = wrong * random.choice(sizes, wrong.shape, p=shares)
    truth = failures / frames * np.dot(sizes, shares) / SYMBOLS
    # Twenty failures often miss the rare bursts, which hold a third of the errors.
    assert coverage(map(ser, runs), truth) > (0.86 if (failures, sizes[-1]) == (20, 60) else 0.93)


@pytest.mark.parametrize(("held", "burst"), [(10, 1), (200, 1), (2000, 1), (2000, 20)])
def test_limits_of_a_replay_cover_the_rate_of_the_noise_that_was_recorded(held, burst):
    """The recording holds `held` frames of noise; a tenth of its stretches of `burst` are loud."""
    random, recording = np.random.default_rng(2), ReplayBlocks(held * 8, 8)
    replayed, as_if_endless = [], []
    for _ in range(200):
        loud = np.repeat(random.random(held // burst) < 0.1, 8 * burst)
        start = random.integers(recording.length, size=5000)
        exposure = loud[(start[:, None] + np.arange(8)) % recording.length].mean(axis=1)
        errors = random.binomial(SYMBOLS, 0.3 * exposure)
        replayed.append(ser(errors, start, recording))
        as_if_endless.append(ser(errors))
    assert coverage(replayed, 0.03) > 0.91
    assert coverage(as_if_endless, 0.03) < 0.85


def test_limits_allow_for_bad_frames_too_rare_to_be_seen_at_a_usable_width():
    random = np.random.default_rng(3)
    runs = random.binomial(SYMBOLS, np.where(random.random((400, 1000)) < 5e-4, 0.5, 1e-3))
    estimates = list(map(ser, runs))
    assert coverage(estimates, 1.25e-3) > 0.94
    assert np.median([high / rate for rate, _, high in estimates]) < 1.7


def test_limits_of_a_replay_allow_for_bursts_that_outlast_a_stretch():
    random, recording, estimates = np.random.default_rng(4), ReplayBlocks(16_000, 8), []
    for _ in range(200):
        loud = np.roll(np.repeat(random.random(10) < 0.4, 1600), random.integers(1600))
        start = random.integers(recording.length, size=2000)
        estimates.append(ser(random.binomial(SYMBOLS, 0.3 * loud[start]), start, recording))
    assert coverage(estimates, 0.12) > 0.91


def test_replaying_for_ever_does_not_lower_the_upper_limit_for_ever():
    recording = ReplayBlocks(length=800, frame_length=8)
    *_, high = ser(np.zeros(100_000, int), np.arange(100_000) % 800, recording)
    assert high == pytest.approx(1 - 0.025 ** (1 / 100), rel=0.01)


def test_counts_past_64_bits_stay_exact():
    many = Count(total=2**70, squares=2**80, largest=5)
    more = many.plus(np.full(3, 10**6, np.int32), np.zeros(3), None)
    assert more == Count(2**70 + 3 * 10**6, 2**80 + 3 * 10**12, 10**6)


def test_limits_after_a_trillion_frames():
    tally = Tally(Count(10**12), Count(10**4, 10**4, 1))
    rate, low, high = tally.estimate(tally.frame_errors, 1, None)
    assert (low / rate, high / rate) == pytest.approx((0.9805, 1.0198), abs=1e-4)
