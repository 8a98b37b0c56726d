import jax
import numpy as np
import pytest

import jaxrx
from jaxrx import InputError, fit_noise

VARIANCES = np.array([1, 101, 1001])


@pytest.fixture(scope="module")
def bursty():
    noise = jaxrx.load_noise("paper-bursty")
    return noise, np.asarray(jax.jit(lambda: noise.sample(jax.random.key(0), 400_000))())


@pytest.mark.parametrize("amplitude", [1e-12, 1e-6, 1.0, 1e6])
def test_baum_welch_recovers_the_paper_s_bursty_noise_in_any_unit(bursty, amplitude):
    noise, trace = bursty
    fit = fit_noise(trace * amplitude, model="markov", states="auto")
    np.testing.assert_allclose(fit.noise.variances, VARIANCES * amplitude**2, rtol=0.05)
    np.testing.assert_allclose(fit.noise.transition, noise.transition, atol=0.02)
    assert (fit.converged, fit.warnings, fit.noise.spectrum) == (True, (), None)


@pytest.mark.parametrize("model", ["mixture", "markov"])
def test_the_log_likelihood_is_the_model_s_own_and_beats_the_truth(bursty, model):
    noise, trace = bursty[0] if model == "markov" else bursty[0].memoryless(), bursty[1][:30_000]
    fit = fit_noise(7 * trace, model=model)
    score = jax.jit(lambda noise: noise.log_likelihood(7 * trace) / len(trace))
    assert fit.log_likelihood == pytest.approx(float(score(fit.noise)), abs=2e-4)
    assert fit.log_likelihood > score(noise.scaled(49.0))


def test_the_held_out_scores_come_from_samples_that_their_fit_did_not_see():
    levels = np.repeat([1, 1, 1, 2] * 4, 1000)
    trace = levels * np.random.default_rng(0).normal(size=32_000, scale=0.5**0.5).view(complex)
    fit = fit_noise(trace, states=1)
    assert fit.noise.background == pytest.approx(1.75, rel=0.05)
    assert fit.held_out_log_likelihood == pytest.approx(-np.log(np.pi) - 4, rel=0.05)
    assert fit.gaussian_log_likelihood == fit.held_out_log_likelihood


@pytest.mark.parametrize(("kind", "states"), [("gaussian", 1), ("iid", 3)])
def test_auto_takes_the_lowest_criterion(traces, kind, states):
    fit = fit_noise(getattr(traces, kind)(), states="auto")
    assert fit.noise.states == min(fit.bic, key=fit.bic.get) == states
    penalty = (2 * states - 1) * np.log(fit.samples)
    assert fit.bic[states] == pytest.approx(penalty - 2 * fit.samples * fit.log_likelihood)


def test_one_huge_impulse_gets_a_state_of_its_own(traces):
    trace = traces.gaussian()
    trace[500] = 1e6
    fit = fit_noise(trace, states="auto")
    np.testing.assert_allclose(fit.noise.variances, [1, 1e12], rtol=0.03)


@pytest.mark.parametrize("model", ["mixture", "markov"])
def test_states_with_nothing_to_describe_do_no_harm(traces, model):
    fit = fit_noise(traces.gaussian(), model=model, states=3)
    assert fit.noise.power == pytest.approx(1, rel=0.03)
    assert fit.held_out_log_likelihood == pytest.approx(fit.gaussian_log_likelihood, abs=2e-3)


def test_a_fade_in_is_not_taken_for_the_background(traces):
    trace = traces.iid()
    trace[:300] *= 0.02
    assert fit_noise(trace, states=4).noise.background > 0.5


def test_no_transition_is_counted_from_one_trace_to_the_next(traces):
    pieces = [level * traces.gaussian(20 + n % 7) for n, level in enumerate([1, 30, 1000] * 200)]
    fit = fit_noise(pieces, model="markov")
    assert fit.samples == sum(map(len, pieces))
    assert np.diag(fit.noise.transition).min() > 0.99


def test_a_long_lazy_trace_is_read_in_pieces_and_all_of_it_counts(traces):
    samples = (traces.gaussian(1_400_000) + traces.bursts(10, 90, 1_400_000)).astype(np.complex64)
    samples[70_000:70_100] = 1000 * traces.gaussian(100)  # between two pieces of the excerpt

    class Lazy:
        def __len__(self):
            return len(samples)

        def __getitem__(self, span):
            assert span.stop - span.start <= 1 << 20
            return samples[span]

    steps = []
    fit = fit_noise(Lazy(), model="markov", progress=steps.append)
    np.testing.assert_allclose(fit.noise.variances[:2], [1, 401], rtol=0.02)
    assert fit.noise.variances[2] == pytest.approx(1e6, rel=0.4)
    assert fit.converged and fit.samples == len(samples)
    assert any("all samples" in step for step in steps)


@pytest.mark.parametrize("model", ["mixture", "markov"])
def test_stopping_early_is_reported(traces, model):
    fit = fit_noise(traces.iid(), model=model, max_iterations=2)
    assert (fit.converged, fit.iterations) == (False, 2)


@pytest.mark.parametrize("offset", [0, 0.01 - 0.02j])
def test_dropouts_are_left_out(traces, offset):
    trace = traces.iid(80_000)
    trace[10_000:50_000] = 0
    fit = fit_noise(trace - offset, states="auto")
    np.testing.assert_allclose(fit.noise.variances, VARIANCES, rtol=0.15)
    assert [text[:13] for text in fit.warnings] == ["Dropouts: 50%"]


def test_scattered_zeros_are_left_out(traces):
    trace = traces.iid() * (traces.random.random(40_000) > 0.2)
    noise = fit_noise(trace, model="markov").noise
    np.testing.assert_allclose(noise.variances, VARIANCES, rtol=0.15)


@pytest.mark.parametrize("offset", [0, 0.5 + 0.5j, 0.02])
def test_the_background_does_not_collapse_onto_a_quantiser_s_levels(traces, offset):
    trace = np.round(1.2 * traces.iid() + offset) - offset
    fit = fit_noise(trace, states="auto")
    np.testing.assert_allclose(fit.noise.variances, 1.44 * VARIANCES + 1 / 6, rtol=0.15)
    assert fit.noise.background == pytest.approx(1.44 + 1 / 6, rel=0.03)
    assert fit.warnings == ()


def test_rows_lists_and_jax_arrays_are_the_same_traces(traces):
    rows = traces.iid(4000).astype(np.complex64).reshape(4, -1)
    forms = rows, jax.device_put(rows), tuple(rows), [row.tolist() for row in rows]
    scores = [fit_noise(form).log_likelihood for form in forms]
    np.testing.assert_allclose(scores, scores[0], rtol=1e-5)


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (np.real, {}, "to_baseband"),
        (lambda x: "noise.wav", {}, "read_capture"),
        (lambda x: x.reshape(-1, 2), {}, "transpose"),
        (lambda x: x.reshape(2, 2, -1), {}, "shape"),
        (lambda x: [], {}, "at least 64 samples"),
        (lambda x: x[:10], {}, "at least 64 samples"),
        (lambda x: 0 * x, {}, "all zeros"),
        (lambda x: 0 * x + 1j, {}, "constant"),
        (lambda x: [x, np.append(x, np.nan)], {}, "sample 1,000 of trace 1 is NaN"),
        (lambda x: np.append(x, 1e30), {}, "sample type"),
        (lambda x: x, {"model": "markow"}, "did you mean 'markov'"),
        (lambda x: x, {"states": 0}, "number of states"),
        (lambda x: x, {"states": 2.5}, "whole number"),
        (lambda x: x, {"max_iterations": 0}, "max_iterations"),
    ],
)
def test_bad_input_is_refused_with_its_cause(traces, spoil, options, message):
    with pytest.raises(InputError, match=message):
        fit_noise(spoil(traces.iid(1000)), **options)


@pytest.mark.parametrize("site", ["CI01", "GR01", "PM05"])
def test_shrimp_are_impulsive_bursty_and_coloured(shared, site):
    trace = jaxrx.to_baseband(jaxrx.read_capture(next(shared.glob(f"captures/*{site}*.wav"))))
    mixture, markov = (fit_noise(trace, model=m, interference=False) for m in ("mixture", "markov"))
    assert mixture.held_out_log_likelihood > mixture.gaussian_log_likelihood + 0.3
    assert markov.held_out_log_likelihood > mixture.held_out_log_likelihood + 0.03
    assert mixture.noise.spectrum is not None and mixture.converged and markov.converged
