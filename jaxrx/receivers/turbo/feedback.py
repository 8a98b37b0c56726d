"""The decoder's place in the turbo loop."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxrx.inference.demapper import demap
from jaxrx.inference.observation import Belief, Observation
from jaxrx.inference.outliers import outlier_variance
from jaxrx.inference.symbols import Tones
from jaxrx.link import Link
from jaxrx.receivers.reception import Decision, as_sent, decide_codeword, keep_faults


class Feedback(eqx.Module):
    """The decoder's state. `prior` is its extrinsic LLRs, laid out on the tones."""

    messages: Array
    prior: Float[Array, "bits *batch symbols tones"]
    posterior: Float[Array, "*batch length"]
    information: Float[Array, "*batch bits"]
    satisfied: Bool[Array, "*batch"]

    @classmethod
    def start(cls, link: Link, observation: Observation) -> "Feedback":
        """Before the first decoding, only the padding is known."""
        assert link.code is not None
        batch = observation.tones.shape[:-2]
        nothing = jnp.zeros((*batch, link.code.length))
        messages = link.decoder.init(link.code, batch)
        bits = jnp.zeros((*batch, link.code.dimension))
        return cls(messages, _on_tones(link, nothing), nothing, bits, jnp.zeros(batch, bool))

    def decode(self, link: Link, observation: Observation, *beliefs: Belief) -> "Feedback":
        """Demap, hand the decoder what the tones add to its own beliefs, and let it resume."""
        assert link.code is not None and link.interleaver is not None
        if observation.expects_outliers:
            added = outlier_variance(observation, *beliefs, for_decoder=True)
            observation = observation.with_interference_as_background(added)
        tones = Tones.of(observation, *beliefs)
        llr = demap(tones.select(link.grid)).llr - link.grid.select(self.prior)
        llr = link.interleaver.deinterleave(as_sent(llr))
        decoding = link.decoder(link.code, llr, self.messages)
        return Feedback(
            decoding.messages,
            _on_tones(link, decoding.extrinsic),
            decoding.posterior,
            keep_faults(decoding.information, llr),
            decoding.satisfied,
        )

    def unless(self, done: Bool[Array, "*batch"], old: "Feedback") -> "Feedback":
        """This state, but with `old`'s verdict for the frames that were `done` before it."""
        return Feedback(
            self.messages,
            jnp.where(done[..., None, None], old.prior, self.prior),
            jnp.where(done[..., None], old.posterior, self.posterior),
            jnp.where(done[..., None], old.information, self.information),
            done | self.satisfied,
        )

    def decision(self, link: Link) -> Decision:
        """The decision that the decoder has reached."""
        return decide_codeword(link, self.posterior, self.information, self.satisfied)


def _on_tones(
    link: Link, llr: Float[Array, "*batch length"]
) -> Float[Array, "bits *batch symbols tones"]:
    assert link.interleaver is not None
    shape = (*llr.shape[:-1], *link.grid.data_shape, -1)
    by_tone = link.interleaver.interleave_llr(llr).reshape(shape)
    return link.grid.spread(jnp.moveaxis(by_tone, -1, 0))
