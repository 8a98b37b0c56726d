"""The decoder's place in the turbo loop."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxrx.codes import Decoder
from jaxrx.common.kernels import stored
from jaxrx.inference.demapper import demap
from jaxrx.inference.observation import Belief, Observation
from jaxrx.inference.symbols import Tones
from jaxrx.link import Link
from jaxrx.receivers.reception import Decision, as_sent, decide_codeword, keep_faults


class Feedback(eqx.Module):
    """The `decoder`'s state. `planes` are its extrinsic LLRs, laid out on the tones."""

    decoder: Decoder
    messages: Array
    planes: Float[Array, "*batch bits symbols tones"]
    posterior: Float[Array, "*batch length"]
    information: Float[Array, "*batch bits"]
    satisfied: Bool[Array, "*batch"]

    @classmethod
    def start(cls, link: Link, decoder: Decoder, observation: Observation) -> "Feedback":
        """Before the first decoding, only the padding is known."""
        assert link.code is not None
        batch = observation.tones.shape[:-2]
        planes = _on_tones(link, jnp.zeros(link.code.length))
        return cls(
            decoder,
            decoder.init(link.code, batch),
            jnp.broadcast_to(planes, (*batch, *planes.shape)),
            jnp.zeros((*batch, link.code.length)),
            jnp.zeros((*batch, link.code.dimension)),
            jnp.zeros(batch, bool),
        )

    @property
    def prior(self) -> Float[Array, "bits *batch symbols tones"]:
        """The `planes`, as the tone factor takes them."""
        return _in_order(jnp.moveaxis(self.planes, -3, 0))

    def decode(
        self, link: Link, observation: Observation, *beliefs: Belief, is_patient: ArrayLike = True
    ) -> "Feedback":
        """Demap, hand the decoder what the tones add to its own beliefs, and let it resume."""
        assert link.code is not None and link.interleaver is not None
        tones = Tones.of(observation, *beliefs)
        llr = link.grid.select(_in_order(demap(tones).llr - self.prior))
        llr = link.interleaver.deinterleave(as_sent(llr))
        decoding = self.decoder.resume(link.code, llr, self.messages, is_patient)
        return Feedback(
            self.decoder,
            decoding.messages,
            _on_tones(link, decoding.extrinsic),
            decoding.posterior,
            keep_faults(decoding.information, llr),
            decoding.satisfied,
        )

    def unless(self, done: Bool[Array, "*batch"], old: "Feedback") -> "Feedback":
        """This state, but with `old`'s verdict for the frames that were `done` before it."""
        return Feedback(
            self.decoder,
            self.messages,
            jnp.where(done[..., None, None, None], old.planes, self.planes),
            jnp.where(done[..., None], old.posterior, self.posterior),
            jnp.where(done[..., None], old.information, self.information),
            done | self.satisfied,
        )

    def decision(self, link: Link) -> Decision:
        """The decision that the decoder has reached."""
        return decide_codeword(link, self.posterior, self.information, self.satisfied)


def _on_tones(
    link: Link, llr: Float[Array, "*batch length"]
) -> Float[Array, "*batch bits symbols tones"]:
    assert link.interleaver is not None
    shape = (*llr.shape[:-1], *link.grid.data_shape, -1)
    by_tone = link.interleaver.interleave_llr(llr).reshape(shape)
    return _in_order(link.grid.spread(jnp.moveaxis(by_tone, -1, -3)))


def _in_order(values: Array) -> Array:
    """`values`, laid out in memory as their axes are. Beside a gather, XLA puts the batch last."""
    return stored(jnp.ravel)(values).reshape(values.shape)
