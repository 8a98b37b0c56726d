"""A network as the impulse denoiser: python train/own_prior.py CAPTURE weights.eqx [STEPS]"""

import sys

import equinox as eqx
import jax
import jax.numpy as jnp

import jaxrx


class ConvolutionalPrior(jaxrx.GaussianMixture):
    """A mixture in which a network sets each sample's state probabilities from its neighbours."""

    layers: list[eqx.nn.Conv1d]

    def __init__(self, start: jaxrx.NoiseModel, key: jax.Array) -> None:
        super().__init__(start.variances, start.probabilities, spectrum=start.spectrum)
        shapes = [(2, 8, 7, 1), (8, 8, 5, 4), (8, start.states, 1, 1)]
        self.layers = [
            eqx.nn.Conv1d(inputs, outputs, width, padding="SAME", dilation=dilation, key=each)
            for (inputs, outputs, width, dilation), each in zip(
                shapes, jax.random.split(key, 3), strict=True
            )
        ]
        self.layers[-1] = jax.tree.map(jnp.zeros_like, self.layers[-1])  # start as the mixture

    def network(self, features: jax.Array) -> jax.Array:
        for layer in self.layers[:-1]:
            features = jax.nn.relu(layer(features))
        return self.layers[-1](features)

    def denoise(self, observed: jax.Array, variance: jax.Array) -> tuple[jax.Array, jax.Array]:
        power = observed.real**2 + observed.imag**2
        variance = jnp.broadcast_to(variance, power.shape)
        ratios = jnp.stack([power / variance, variance / self.background], axis=-2)
        odds = jnp.vectorize(self.network, signature="(f,t)->(s,t)")(jnp.log1p(ratios))
        totals = variance[..., None, :] + self.impulse_variances[:, None]
        scores = odds + self.logits[:, None] - jnp.log(totals) - power[..., None, :] / totals
        weights, gains = jax.nn.softmax(scores, axis=-2), self.impulse_variances[:, None] / totals
        gain = (weights * gains).sum(axis=-2)
        spread = (weights * (gains - gain[..., None, :]) ** 2).sum(axis=-2)
        return gain, gain * variance + spread * power


capture_path, weights_path, *given = sys.argv[1:]
steps, snr_db = int(*given or [300]), [6, 9, 12]
link = jaxrx.Link(tones=256, modulation="qam16", nulls=jaxrx.Placement(60, "random"))

trace = jaxrx.to_baseband(jaxrx.read_capture(capture_path))
seen, unseen = (jaxrx.NoiseReplay(half) for half in jnp.array_split(trace[:], 2))
markov = jaxrx.fit_noise(trace[: len(trace) // 2], model="markov").noise

receivers = {"Markov": jaxrx.make_receiver("ep", link, markov, iterations=4)}
priors = {"Markov": (markov, 0.1), "network": (ConvolutionalPrior(markov, jax.random.key(0)), 0.02)}
for name, (prior, rate) in priors.items():
    start = receivers["Markov"].with_noise(prior)
    training = jaxrx.train(
        start, seen, snr_db, steps=steps, batch_size=48, learning_rate=rate, progress=True
    )
    receivers[f"{name}, trained"] = training.receiver
eqx.tree_serialise_leaves(weights_path, receivers["network, trained"])

for point in jaxrx.evaluate(link, unseen, receivers, snr_db, frames=10 * steps):
    print(f"{point.receiver:16} {point.snr_db:3g} dB   SER {point.ser:.2e}")
