"""jaxrx beside codec2's own receiver, on DATAC1 bursts. It needs libcodec2.

Fading is ITU-R F.1487's disturbed channel (two equal paths 2 ms apart, 1 Hz), with the carrier
17 Hz off. The SNR is the bursts' mean power over the noise's from 250 to 2,750 Hz. A model's noise
or a recording's is played in that band sample for sample. No receiver gets a model or a channel.
"""

import time
from collections.abc import Callable, Iterable
from functools import partial

import jax
import numpy as np
from scipy import signal

import jaxrx
from eval import recordings
from eval.packets.common import in_db, payloads, threshold
from eval.study import Study, run

RATE, BAND, OFFSET = 8000, (250, 2750), 17
# In dB: where each search starts, for codec2 and for jaxrx, and its step.
SEARCHES = {
    "white": (6, 4, 1),
    "paper-iid": (6, -10, 1),
    "GR01": (8, -1, 2),
    "CI01": (8, -5, 2),
    "PM05": (7, 2, 2),
    "Mode S": (11, 1, 2),
    "NB-IoT": (19, -4, 3),
}

Receive = Callable[[np.ndarray], Iterable[bytes]]


def main(study: Study) -> None:
    try:
        from eval.waveforms import codec2
        from eval.waveforms.datac1 import link
    except jaxrx.InputError as missing:
        if not study.quick:
            raise
        return study.table("datac1", ["not run"], [[missing]])

    def ours(samples: np.ndarray) -> list[bytes]:
        return [packet.payload for packet in jaxrx.receive_packets(link, samples) if packet.ok]

    receivers = {"codec2": codec2.receive, "jaxrx": ours}
    sent = payloads(study.pick(20, quick=1), codec2.PAYLOAD)
    faded = fade(link.channel, [codec2.transmit(payload) for payload in sent])
    rows = [
        ["jaxrx's bursts, received by codec2", share(sent, codec2.receive, send(link, sent)), ""]
    ]
    if not study.quick:
        off_air = np.fromfile(study.data / "waveforms/datac1_off_air.raw", "<i2").astype(float)
        rows.append(["bursts off the air, of 10", *(len(f(off_air)) for f in receivers.values())])
    heard = faded + noise(study, "white", len(faded)) * 10 ** (-5 / 20)
    rows.append(["times real time, at 5 dB", *(speed(f, heard) for f in receivers.values())])
    minute = 60 * RATE if not study.quick else len(faded)
    false = sum(
        len(ours(noise(study, name, study.pick(10, quick=1) * minute, seed=1)))
        for name in study.pick([*SEARCHES][:6], quick=["white"])
    )
    rows.append(
        [f"bursts called ok in {study.pick('an hour', quick='seconds')} of noise", "", false]
    )
    study.table("datac1", ["", *receivers], rows)

    rows = []
    for name in study.pick(list(SEARCHES), quick=[]):
        added, (*starts, step) = noise(study, name, len(faded)), SEARCHES[name]
        theirs, mine = (
            threshold(partial(share_in_noise, sent, receive, faded, added), start, step)
            for receive, start in zip(receivers.values(), starts, strict=True)
        )
        rows.append([name, in_db(theirs), in_db(mine), in_db(theirs - mine)])
        print(*rows[-1], flush=True)
    study.table("datac1_fading", ["noise", *receivers, "gain, dB"], rows)


def send(link: jaxrx.Waveform, sent: list[bytes]) -> np.ndarray:
    """jaxrx's bursts, with a little noise: codec2 does not expect digital silence."""
    samples = np.concatenate([np.pad(link.transmit(payload), (RATE // 2, 0)) for payload in sent])
    return samples + np.random.default_rng(0).normal(0, 0.03 * samples.std(), len(samples))


def fade(channel: jaxrx.Channel, bursts: list[np.ndarray], seed: int = 0) -> np.ndarray:
    """The bursts at unit power, each through its own draw, with half a second or more between."""
    random, through = np.random.default_rng(seed), jax.jit(lambda *given: channel.apply(*given))
    keys, parts = jax.random.split(jax.random.key(seed), len(bursts)), []
    for key, burst in zip(keys, bursts, strict=True):
        parts.append(np.zeros(random.integers(RATE // 2, RATE)))
        parts.append(through(key, np.pad(burst / burst.std(), (0, 100))))
    return shifted(signal.hilbert(np.concatenate([*parts, np.zeros(RATE // 2)])), OFFSET)


def noise(study: Study, name: str, length: int, seed: int = 0) -> np.ndarray:
    """Real noise with unit power in the band. A recording is looped."""
    count = length * (BAND[1] - BAND[0]) // RATE + 1
    if name in recordings.FILES:
        baseband = np.resize(recordings.baseband(study, name), count)
    elif name == "white":
        baseband = np.random.default_rng(seed).normal(size=(count, 2)) @ [1, 1j]
    else:
        baseband = np.asarray(jaxrx.load_noise(name).sample(jax.random.key(seed), count))
    wide = signal.resample(baseband, count * RATE // (BAND[1] - BAND[0]))
    samples = shifted(np.resize(wide, length), sum(BAND) / 2)
    return samples / samples.std()


def shifted(samples: np.ndarray, hertz: float) -> np.ndarray:
    """The real part of complex samples, once they are moved up in frequency."""
    return (samples * np.exp(2j * np.pi * hertz / RATE * np.arange(len(samples)))).real


def share(sent: list[bytes], receive: Receive, samples: np.ndarray) -> float:
    """Of the `sent` payloads, those that arrive."""
    return len(set(receive(samples)) & set(sent)) / len(sent)


def share_in_noise(
    sent: list[bytes], receive: Receive, bursts: np.ndarray, added: np.ndarray, snr_db: float
) -> float:
    """The same at an SNR."""
    return share(sent, receive, bursts + added * 10 ** (-snr_db / 20))


def speed(receive: Receive, samples: np.ndarray) -> str:
    """The samples' duration over the processor time of a second run."""
    receive(samples)
    start = time.process_time()
    receive(samples)
    return f"{len(samples) / RATE / (time.process_time() - start):.0f}"


if __name__ == "__main__":
    run(main)
