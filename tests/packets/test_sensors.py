import numpy as np
import pytest

import jaxrx

LINK = jaxrx.Link(
    tones=32, cyclic_prefix=4, nulls=range(14, 19), training=4, code=jaxrx.ConvolutionalCode(200)
)
WAVEFORM = jaxrx.Waveform(LINK, 1e4, frequency_offset=0)
SENT = [np.random.default_rng(seed).bytes(WAVEFORM.max_payload) for seed in range(12)]
CLEAN = np.concatenate([np.pad(WAVEFORM.transmit(payload), 100) for payload in SENT])
WHITE = np.random.default_rng(0).normal(size=(3, len(CLEAN), 2)) @ [1, 1j] / 2**0.5


def arrived(*rows):
    packets = jaxrx.receive_packets(WAVEFORM, np.stack(rows), receiver="dft", noise=GIVEN)
    return sum(packet.payload in SENT for packet in packets)


GIVEN = jaxrx.GaussianMixture([1], [1])


def test_two_weak_sensors_with_their_own_gains_and_delays_get_what_neither_does():
    first, second = CLEAN + 0.95 * WHITE[0], 30j * np.roll(CLEAN + 0.95 * WHITE[1], 3)
    assert arrived(first, second) >= max(arrived(first), arrived(second)) + 5


@pytest.mark.parametrize("fault", ["silent", "noise", "copy", "clipped"])
def test_a_faulty_sensor_does_no_harm(fault):
    good = CLEAN + 0.5 * WHITE[0]
    clipped = np.sign(CLEAN.real) + 1j * np.sign(CLEAN.imag)
    other = {"silent": 0 * good, "noise": 99 * WHITE[1], "copy": 2 * good, "clipped": clipped}
    assert arrived(other[fault], good) == len(SENT)


def test_evaluate_simulates_packets_at_several_sensors():
    one, two = (
        jaxrx.evaluate(WAVEFORM.with_sensors(count), GIVEN, "dft", 1.5, frames=20)["dft", 1.5].fer
        for count in (1, 2)
    )
    assert two < one / 2


def test_a_function_receives_packets_at_several_sensors():
    def conventional(samples, link, noise):
        return jaxrx.make_receiver("dft", link, noise).llr(samples)

    packets = jaxrx.receive_packets(WAVEFORM, CLEAN + 0.4 * WHITE[:2], receiver=conventional)
    assert [packet.payload for packet in packets] == SENT
