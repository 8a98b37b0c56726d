"""jaxrx transmit"""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import jaxrx
from jaxrx.cli import console
from jaxrx.cli.kinds import PacketSize, Rate, for_frames, for_packets
from jaxrx.cli.options import LinkName
from jaxrx.cli.outputs import check_output, is_pipe, sample_output
from jaxrx.cli.parts import load_link
from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_BITS, check_size

if TYPE_CHECKING:
    import numpy as np

_DEFAULT_SYMBOLS = 100
_BLOCK_SAMPLES = 2**18


def transmit(
    link: LinkName,
    /,
    *,
    out: Path,
    payload: Path | None = None,
    rate: Rate = None,
    packet_size: PacketSize = None,
    bits: Path | None = None,
    bits_format: Literal["auto", "text", "bytes"] = "auto",
    frames: int | None = None,
    seed: int | None = None,
    save_bits: Path | None = None,
    sample_rate: float | None = None,
    sample_type: str | None = None,
) -> None:
    """Turn a file into packets, or bits into frames, and write their samples.

    Parameters
    ----------
    out
        The samples, in the format that the name gives: .sigmf-meta, .sigmf, .cf32 or .npy; for
        a real-valued link also .wav or .f32. Or -, for standard output.
    payload
        For a link with packets, the file to send. It is cut into numbered packets.
    bits
        A .npy of 0s and 1s, text of 0s and 1s, or any other file, which is sent as bytes. Zeros
        fill the last frame. Without it, the bits are random.
    bits_format
        Read --bits as text or as bytes, whatever it looks like.
    frames
        How many frames of random bits. By default, enough for 100 OFDM symbols.
    seed
        The seed of the random bits; 0 by default.
    save_bits
        Save the bits that were sent, padding included, as .npy.
    sample_rate
        Samples per second, to record in a SigMF file.
    sample_type
        For a pipe, the type of raw samples, such as cs8 or s16. By default complex samples are
        cf32, and real ones WAV.
    """
    from jaxrx.storage.bits import check_bits_name, write_bits

    if bits is not None and (frames, seed) != (None, None):
        raise InputError("--frames and --seed are for random bits; leave them out, or --bits")
    if not is_pipe(out):
        check_output(out, [link, bits, payload])
        if sample_type is not None:
            raise InputError(f"--sample-type is for a pipe; the name {out} gives a file's type")
    if save_bits is not None:
        check_bits_name(save_bits)
        check_output(save_bits, [link, bits, out])
    loaded = load_link(link)
    if loaded.waveform is not None:
        from jaxrx.cli.packets.sending import send_file

        form = None if bits_format == "auto" else bits_format
        for_frames(link, bits=bits, bits_format=form, frames=frames, seed=seed, save_bits=save_bits)
        with sample_output(out, sample_type) as write:
            return send_file(loaded.waveform, payload, out, write, rate, packet_size, sample_rate)
    for_packets(link, payload=payload, rate=rate, packet_size=packet_size)
    with sample_output(out, sample_type) as write:
        sent = (
            _random(loaded, frames, seed or 0) if bits is None else _read(loaded, bits, bits_format)
        )
        write(_blocks(loaded, sent), sample_rate=sample_rate)
        samples = len(sent) * loaded.frame_length
        console.say(f"Wrote {out}: {console.count(len(sent), 'frame')}, {samples:,} samples")
        if save_bits is not None:
            write_bits(save_bits, sent.ravel())
            console.say(f"Wrote {save_bits}: {sent.size:,} bits")


def _random(link: "jaxrx.Link", frames: int | None, seed: int) -> "np.ndarray":
    """A row of bits for each frame, from RandomState's frozen stream."""
    import numpy as np

    frames = -(-_DEFAULT_SYMBOLS // link.symbols_per_frame) if frames is None else frames
    check_size("--frames", frames, MAX_BITS // link.bits_per_frame)
    check_size("--seed", seed, 2**32 - 1, least=0)
    console.say(f"Sending {frames * link.bits_per_frame:,} random bits, from seed {seed}.")
    return np.random.RandomState(seed).randint(
        2, size=(frames, link.bits_per_frame), dtype=np.uint8
    )


def _read(link: "jaxrx.Link", path: Path, form: Literal["auto", "text", "bytes"]) -> "np.ndarray":
    """A row of the file's bits for each frame."""
    import numpy as np

    from jaxrx.storage.bits import read_bits

    bits, reading = read_bits(path, form)
    console.say(f"{path}: {console.count(len(bits), 'bit')}, read as {reading}")
    if padding := -len(bits) % link.bits_per_frame:
        console.say(f"  The last frame is padded with {console.count(padding, 'zero')}.")
    return np.pad(bits, (0, padding)).reshape(-1, link.bits_per_frame)


def _blocks(link: "jaxrx.Link", bits: "np.ndarray") -> "Iterator[np.ndarray]":
    """The samples, from blocks of one shape, which compile once."""
    import equinox as eqx
    import numpy as np

    size = min(len(bits), max(_BLOCK_SAMPLES // link.frame_length, 1))
    modulate = eqx.filter_jit(jaxrx.Link.transmit)
    for start in range(0, len(bits), size):
        block = bits[start : start + size]
        samples = modulate(link, np.pad(block, ((0, size - len(block)), (0, 0))))
        yield np.asarray(samples)[: len(block)].ravel()
