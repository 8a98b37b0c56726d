import jax
import pytest

import jaxrx


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("class-a", {"overlap": 1.0, "gaussian_ratio": 0.05, "power": 3e-9}),
        ("alpha-stable", {"alpha": 1.3, "power": 400.0}),
        ("bernoulli-gaussian", {"probability": 0.5, "ratio_db": 20.0, "power": 1.0}),
    ],
)
def test_a_law_is_recovered_and_scores_best_on_its_own_samples(name, parameters):
    samples = jaxrx.load_noise(name, **parameters).sample(jax.random.key(0), 50_000)
    fit = jaxrx.fit_noise(samples, states=5, laws=True, spectrum=False, interference=False)
    best = max(fit.laws.values(), key=lambda law: law.held_out_log_likelihood)
    assert (best.name, best.parameters) == (name, pytest.approx(parameters, rel=0.06))
    assert best.held_out_log_likelihood > fit.held_out_log_likelihood - 0.002
    assert best.held_out_log_likelihood == pytest.approx(
        float(best.noise.log_likelihood(samples)) / len(samples), abs=0.04
    )
    assert jaxrx.load_noise(str(best)).power == pytest.approx(float(best.noise.power), rel=1e-3)
