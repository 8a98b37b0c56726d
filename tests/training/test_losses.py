import equinox as eqx
import jax
import numpy as np
import pytest

import jaxrx
from jaxrx.common import devices
from jaxrx.training.batches import OnFrames, score_groups
from jaxrx.training.losses import LOSSES
from jaxrx.training.parameters import Learnable

GROUPS = ("variances", "probabilities", "damping", "data_weight", "variance_scale")
parameters = Learnable(GROUPS)


def coded_receiver(name, **options):
    """A receiver with every part in use: a fading channel, a decoder and forward-backward."""
    link = jaxrx.Link(
        tones=32,
        cyclic_prefix=1,
        nulls=jaxrx.Placement(4, "random"),
        pilots=jaxrx.Placement(4),
        power_delay_profile=[0.6, 0.4],
        code=jaxrx.LDPCCode.construct(96, 0.5),
        decoder=jaxrx.LDPCDecoder(2),
    )
    noise = jaxrx.MarkovNoise([0.1, 4], [[0.95, 0.05], [0.3, 0.7]])
    return jaxrx.make_receiver(name, link, noise, **options)


def simulate(receiver, shape):
    def frames(key):
        flat = jax.vmap(receiver.link.simulate, (0, None))(
            jax.random.split(key, np.prod(shape)), receiver.noise
        )
        return jax.tree.map(lambda leaf: leaf.reshape(*shape, *leaf.shape[1:]), flat)

    return frames


@pytest.mark.parametrize(
    ("name", "loss", "iterations"),
    [pytest.param("jcisb", "bits", 16, marks=pytest.mark.slow), ("ep", "symbols", 4)],
)
def test_every_gradient_agrees_with_finite_differences(name, loss, iterations):
    with jax.enable_x64():
        receiver = coded_receiver(name, iterations=iterations, rounds=2)
        frames = jax.jit(simulate(receiver, (3,)))(jax.random.key(0))
        assert sum(receiver.schedule.decode) == 2  # so the path leads through the decoder and back

        @jax.jit
        @jax.value_and_grad
        def evaluate(offsets):
            return LOSSES[loss](parameters.moved(receiver, offsets), frames).loss

        offsets = np.asarray(parameters.first_offsets(receiver, GROUPS))
        gradient = np.asarray(evaluate(offsets)[1])
        slopes = [
            (float(evaluate(offsets + nudge)[0]) - float(evaluate(offsets - nudge)[0])) / 2e-6
            for nudge in 1e-6 * np.eye(len(offsets))
        ]
    assert gradient.dtype == np.float64
    np.testing.assert_allclose(gradient, slopes, rtol=1e-5, atol=1e-9)
    for group in GROUPS:
        assert abs(gradient[parameters.selection(receiver, [group])]).max() > 1e-5, group


def test_a_training_step_lowers_for_accelerators():
    receiver = coded_receiver("ep", iterations=2, rounds=2)
    frames = jax.eval_shape(simulate(receiver, (2 * jax.device_count(), 2)), jax.random.key(0))
    offsets = parameters.first_offsets(receiver, GROUPS)
    arrays, rest = eqx.partition(receiver, eqx.is_array)

    @jax.jit
    def step(arrays, offsets, frames, factors):
        common, scorer = (eqx.combine(arrays, rest), None, offsets), OnFrames(LOSSES["symbols"])
        return score_groups(
            common, (frames, factors), parameters, scorer, True, devices.frame_mesh()
        )

    with devices.code_path("accelerator"):
        exported = jax.export.export(step, platforms=["cuda", "tpu"])(
            arrays, offsets, frames, np.ones(len(frames.samples), np.float32)
        )
    assert exported.platforms == ("cuda", "tpu")
    assert exported.out_avals[-1].shape == (len(frames.samples), len(offsets))
