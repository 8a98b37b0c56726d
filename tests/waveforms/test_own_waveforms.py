"""Waveforms that are described with public names, through channels that jaxrx did not simulate."""

import zlib

import numpy as np
import pytest

import jaxrx
from eval.packets import channels

RANDOM = np.random.default_rng
CODE = jaxrx.load_code("802.16e", length=576, rate="1/2")
USED = (np.arange(256) >= 20) & (np.arange(256) < 92)  # 72 tones, so a codeword takes 4 symbols
CHIRP = np.cos(np.pi * np.linspace(0.15, 0.45, 2000) * np.arange(2000))


def crc(data):
    return zlib.crc32(data).to_bytes(4)


def trained(used=USED, symbols=4, code=CODE, training=1):
    known = np.zeros((training + symbols, len(used)), complex)
    known[:training] = 1j ** RANDOM(0).integers(4, size=(training, len(used))) * used
    grid = jaxrx.Grid.from_arrays(known, (known == 0) & used)
    return jaxrx.Link.from_parts(grid, "qam4", cyclic_prefix=len(used) // 4, code=code)


def noisy(samples, snr_db=20):
    noise = channels.white(RANDOM(1), len(samples))
    noise = noise if np.iscomplexobj(samples) else noise.real * 2**0.5
    return samples + noise * samples.std() * 10 ** (-snr_db / 20)


def payloads(count, size):
    return [RANDOM(seed).bytes(size) for seed in range(count)]


def test_a_fixed_frame_with_a_chirp_a_scrambler_and_a_check_and_no_pilots():
    frame = trained()
    framing = jaxrx.FixedFraming(frame, check=crc, scrambler=[1, 0, 0, 1, 1], bit_order="little")
    link = jaxrx.Waveform(frame, 8000, real=True, preamble=CHIRP, framing=framing)
    jaxrx.check_waveform(link)
    sent = payloads(3, 32)
    played = np.concatenate([np.pad(link.transmit(each), 700) for each in sent])
    heard = channels.stretched(np.convolve(played, channels.echoes(RANDOM(0), 40)), 1 + 8e-4)
    found = list(jaxrx.receive_packets(link, noisy(heard), receiver="dft"))
    assert [(each.ok, each.payload) for each in found] == [(True, each) for each in sent]
    assert found[0].start == pytest.approx(700, abs=4)
    assert found[0].speed == pytest.approx(-8e-4 * 343, abs=0.05)


def test_a_carrier_that_is_off_with_comb_pilots_and_no_code():
    pilots = np.r_[-24:25:3]
    frame = jaxrx.Link(
        tones=512,
        cyclic_prefix=64,
        nulls=range(25, 488),
        pilots=pilots,
        pilot_values=1j ** RANDOM(0).integers(4, size=len(pilots)),
        data_symbols=6,
    )
    framing = jaxrx.FixedFraming(frame, check=crc)
    link = jaxrx.Waveform(frame, 48_000, real=True, carrier=10_123.4, framing=framing)
    sent = payloads(2, link.max_payload)
    played = np.concatenate([np.pad(link.transmit(each), 3000) for each in sent])
    spectrum = abs(np.fft.rfft(played)) ** 2
    assert np.average(np.fft.rfftfreq(len(played), 1 / 48_000), weights=spectrum) == (
        pytest.approx(10_123.4, abs=100)
    )
    heard = channels.shifted(np.fft.ifft(np.fft.rfft(played), len(played)), 20 / 48_000).real
    found = list(jaxrx.receive_packets(link, noisy(heard), receiver="dft"))
    assert [(each.ok, each.payload) for each in found] == [(True, each) for each in sent]
    assert found[0].frequency_offset == pytest.approx(20, abs=2)


class Counted(jaxrx.Framing):
    """One uncoded byte that counts the payload's, which come at 6 to an OFDM symbol."""

    max_payload = 60

    def __init__(self):
        self.header_frame = self.frame(1)

    def frame(self, symbols):
        return jaxrx.Link(
            tones=32, cyclic_prefix=8, nulls=range(12, 20), training=4, data_symbols=symbols
        )

    def payload_frame(self, header):
        return self.frame(-(-header.size // 6))

    def encode_header(self, header):
        return np.unpackbits(np.uint8([header.size]))

    def decode_header(self, bits):
        return jaxrx.Header(int(np.packbits(bits)[0]))

    def encode(self, payload, header, seed):
        return np.unpackbits(np.frombuffer(payload, np.uint8))

    def decode(self, bits, header, is_codeword):
        return np.packbits(bits).tobytes()[: header.size], True


def test_a_framing_of_one_s_own_has_a_header():
    jaxrx.check_waveform(jaxrx.Waveform(Counted().header_frame, 1e6, framing=Counted()))


@pytest.mark.parametrize(
    ("method", "broken", "cause"),
    [
        ("encode", lambda self, payload, header, seed: np.frombuffer(payload, np.uint8), "0 and 1"),
        ("encode_header", lambda self, header: np.ones(99), "99 bits for a frame of 48"),
        ("decode_header", lambda self, bits: jaxrx.Header(1), "decode_header gives"),
        ("decode", lambda self, bits, header, is_codeword: (b"", True), "does not undo"),
        ("decode", lambda self, bits: b"", "the framing fails: TypeError"),
    ],
)
def test_a_broken_framing_is_told_how(method, broken, cause):
    framing = type("Broken", (Counted,), {method: broken})()
    with pytest.raises(jaxrx.InputError, match=cause):
        jaxrx.check_waveform(jaxrx.Waveform(framing.header_frame, 1e6, framing=framing))


@pytest.mark.parametrize("name", ["wifi-a", "acoustic", "powerline"])
def test_the_presets_keep_the_contract(name):
    jaxrx.check_waveform(jaxrx.load_link(name))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"carrier": 1e3}, "real=True"),
        ({"real": True, "carrier": 3e3}, "below half the sample rate"),
        ({"kept_tones": 96}, "for a real signal"),
        ({"preamble": np.zeros(9)}, "all zeros"),
        ({"postamble": [[1, 2]]}, "flat array"),
        ({"frequency_offset": 1e3}, "8 tones"),
        ({"framing": crc}, "must be a Framing"),
        ({"framing": Counted(), "stream": True}, "no header"),
        ({"framing": Counted()}, "needs the link's"),
    ],
)
def test_a_bad_description_is_refused_by_cause(options, cause):
    with pytest.raises(jaxrx.InputError, match=cause):
        jaxrx.Waveform(trained(), 8000, **options)


def test_a_link_with_no_known_symbol_is_refused():
    with pytest.raises(jaxrx.InputError, match="training symbols or pilots"):
        jaxrx.Waveform(jaxrx.Link(tones=64), 8000, preamble=CHIRP)


WIDE = (np.arange(1024) >= 100) & (np.arange(1024) < 388)  # a codeword in each symbol
STREAM = jaxrx.Waveform(
    trained(WIDE, 1), 16_000, real=True, preamble=CHIRP, postamble=CHIRP, stream=True
)
PERIOD, FIRST = 1280, 500 + 2000 + 1280


def stream(link=STREAM, count=24):
    sent = payloads(count, 36)
    return sent, np.pad(link.transmit(b"".join(sent)), 500)


def received(samples, link=STREAM):
    return list(jaxrx.receive_packets(link, samples, receiver="dft"))


def test_a_stream_is_followed_through_a_sway_and_a_channel_that_changes():
    sent, played = stream(count=60)
    time = np.arange(len(played))
    first, last = (np.convolve(played, channels.echoes(RANDOM(n), 150))[time] for n in (0, 1))
    heard = first + (last - first) * time / len(time)
    heard = channels.sampled(heard, time * (1 - 1e-4) - 1.5 * np.sin(2 * np.pi * time / 16_000))
    found = received(noisy(heard, 15))
    assert [(each.ok, each.payload, each.dropped_samples) for each in found] == [
        (True, each, 0) for each in sent
    ]
    assert found[0].start == pytest.approx(FIRST, abs=4)


@pytest.mark.parametrize("dropped", [3, 201, 900, -77, -500])
def test_samples_that_are_dropped_or_repeated_cost_at_most_the_codeword_that_they_hit(dropped):
    sent, played = stream()
    heard, at = (
        noisy(np.convolve(played, channels.echoes(RANDOM(0), 150))),
        FIRST + 9 * PERIOD + 300,
    )
    found = received(np.concatenate([heard[:at], heard[at + dropped :]]))
    assert len(found) == len(sent)
    assert {n for n, each in enumerate(found) if (each.ok, each.payload) != (True, sent[n])} <= {9}
    ((place, count),) = [(n, x.dropped_samples) for n, x in enumerate(found) if x.dropped_samples]
    assert place in (9, 10) and count == pytest.approx(dropped, abs=1)


def test_a_sender_with_phases_of_its_own_a_cut_transmission_and_silence():
    sent, played = stream(count=8)
    symbols = played[2500:-2500].reshape(-1, PERIOD)[:, 256:]
    turned = np.fft.irfft(np.fft.rfft(symbols) * 1j ** RANDOM(5).integers(4, size=513))
    other = played.copy()
    other[2500:-2500] = np.hstack([turned[:, -256:], turned]).ravel()
    samples = np.concatenate([played[: FIRST + 5 * PERIOD], other, np.zeros(20_000), played])
    found = received(noisy(samples))
    assert [(each.ok, each.payload) for each in found] == [(True, x) for x in sent[:5] + 2 * sent]


def test_a_complex_stream_of_longer_frames_follows_its_carrier_across_a_drop():
    link = jaxrx.Waveform(trained(training=2), 1e5, stream=True)
    sent, played = stream(link, 20)
    time = np.arange(len(played))
    heard = noisy(played * np.exp(2j * np.pi * (1e-3 + 2e-10 * time) * time))
    found = received(np.delete(heard, np.arange(130) + 500 + 640 + 7 * 1280 + 400), link)
    assert [each.payload for each in found[:7] + found[8:]] == sent[:7] + sent[8:]
    assert sum(each.dropped_samples for each in found) == pytest.approx(130, abs=1)


def test_a_stream_is_evaluated_by_its_transmissions():
    noise = jaxrx.load_noise("awgn")
    link = STREAM.through(motion=jaxrx.Motion(sway=0.02))
    weak, strong = jaxrx.evaluate(link, noise, "dft", [-30, 12], frames=4, packet_size=100)
    assert (weak.fer, strong.fer, strong.bits) == (1, 0, 3200)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "count"), [("iceland", 42), ("room_2_2", 81), ("room_cat", 208), ("room_3", 199)]
)
def test_the_loudspeaker_recordings_arrive(name, count, shared):
    from eval.waveforms.loudspeaker import link

    found = list(jaxrx.receive_packets(link, jaxrx.read_capture(shared / f"waveforms/{name}.wav")))
    assert [each.ok for each in found] == [True] * count
    assert [abs(x.dropped_samples) for x in found if x.dropped_samples] == [401] * (count == 199)
    if name == "iceland":
        text = (shared / "waveforms/iceland.txt").read_bytes()
        assert b"".join(each.payload for each in found)[419:].startswith(text)
