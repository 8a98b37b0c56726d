"""A prior that a user writes, with the public API alone."""

import equinox as eqx
import jax
import jax.numpy as jnp
import pytest

import jaxrx

LINK = jaxrx.Link(tones=64, nulls=jaxrx.Placement(16, "random"))
NOISE = jaxrx.load_noise("paper-iid")


class Timid(jaxrx.GaussianMixture):
    """Takes only a share of each impulse out, until it learns better."""

    logit: jax.Array
    rest: tuple

    def __init__(self):
        super().__init__(NOISE.variances, NOISE.probabilities)
        self.logit, self.rest = jnp.array(-1.0), (jax.nn.sigmoid, jnp.arange(2), 3)

    def denoise(self, observed, variance):
        gain, posterior_variance = super().denoise(observed, variance)
        return self.rest[0](self.logit) * gain, posterior_variance


def test_train_learns_it_and_evaluate_scores_it(tmp_path):
    start = jaxrx.make_receiver("ep", LINK, Timid(), iterations=2)
    options = {"steps": 20, "batch_size": 16, "learning_rate": 0.5, "checkpoint": tmp_path / "c"}
    trained, resumed = (jaxrx.train(start, NOISE, -5, learn="prior", **options) for _ in range(2))
    assert trained.receiver.noise.logit > 1
    assert eqx.tree_equal(trained.receiver, resumed.receiver)
    assert eqx.tree_equal(trained.receiver.noise.log_steps, start.noise.log_steps)
    receivers = {"before": start, "after": trained.receiver}
    results = jaxrx.evaluate(LINK, NOISE, receivers, -5, frames=256)
    assert results["after", -5].ser < results["before", -5].ser / 2


def test_what_would_lose_it_is_refused(tmp_path):
    receiver = jaxrx.make_receiver("ep", LINK, Timid())
    for action in (
        lambda: jaxrx.save_noise(tmp_path / "noise.json", receiver.noise),
        lambda: jaxrx.save_receiver(tmp_path / "receiver.json", receiver),
        lambda: jaxrx.BlindReceiver(LINK, noise=receiver.noise),
    ):
        with pytest.raises(jaxrx.InputError, match="Timid, a prior of your own"):
            action()
    with pytest.raises(jaxrx.InputError, match="no prior to learn"):
        jaxrx.train(receiver.with_noise(NOISE), NOISE, 0, learn="prior")
