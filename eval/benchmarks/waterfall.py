"""`evaluate` with `ep` on a coded link at its waterfall, simulation included."""

import jaxrx
from eval.benchmarks.timing import Call

SNR_DB = -9.5


def link() -> jaxrx.Link:
    """256 tones, 60 random nulls, 16-QAM, and an LDPC code of four OFDM symbols."""
    code = jaxrx.LDPCCode.construct(3136, 0.5)
    return jaxrx.Link(tones=256, modulation="qam16", nulls=jaxrx.Placement(60, "random"), code=code)


def ours(link: jaxrx.Link, frames: int) -> Call:
    """A call that gives the FER of so many frames in paper-iid."""
    noise = jaxrx.load_noise("paper-iid")
    receiver = jaxrx.make_receiver("ep", link, noise)
    return lambda: jaxrx.evaluate(link, noise, [receiver], [SNR_DB], frames=frames).points[0].fer
