"""The layered schedule: the CPU's kernel and the plain form, against the textbook."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrx
from jaxrx import InputError, LDPCCode, LDPCDecoder

CODES = {
    "rolled": jaxrx.load_code("5g-nr", 40, 96).mother,
    "gathered": LDPCCode.from_matrix(
        np.pad(LDPCCode.construct(96, 0.5).matrix().toarray(), [(1, 0), (1, 0)])  # empty ones
    ),
}


def received(code, deviation, frames=4):
    random = np.random.default_rng(0)
    words = np.asarray(code.encode(random.integers(2, size=(frames, code.dimension))))
    return words, (2 * random.normal(1 - 2.0 * words, deviation) / deviation**2).astype("f4")


def textbook(code, llr, rule, iterations):
    """One check at a time, in the order of the layers."""
    rows = np.asarray(code.graph.layers.bits).swapaxes(1, 2)
    checks = [bits[bits < code.length] for bits in rows.reshape(-1, rows.shape[-1])]
    checks = [bits for bits in checks if len(bits)]
    wanted = {tuple(row.nonzero()[0]) for row in code.matrix().toarray() if row.any()}
    assert {tuple(sorted(bits)) for bits in checks} == wanted
    posterior, messages = llr.astype(float), [np.zeros(len(bits)) for bits in checks]
    for bits, message in list(zip(checks, messages, strict=True)) * iterations:
        incoming = posterior[bits] - message
        for edge in range(len(bits)):
            others = np.delete(incoming, edge)
            if rule == "sum-product":
                message[edge] = 2 * np.arctanh(np.tanh(others / 2).prod() * (1 - 2**-23))
            else:
                message[edge] = 0.75 * np.sign(others).prod() * np.abs(others).min()
        posterior[bits] = incoming + message
    return posterior


@pytest.mark.parametrize("path", ["cpu", "accelerator"])
@pytest.mark.parametrize(("name", "rule"), [("rolled", "min-sum"), ("gathered", "sum-product")])
def test_it_follows_the_textbook_resumes_and_stops_at_a_zero_syndrome(name, rule, path):
    code, decoder = CODES[name], LDPCDecoder(2, rule=rule, schedule="layered")
    _, llr = received(code, 1.1)
    llr[1] = received(code, 0.3)[1][1] / 10
    llr[0, 3] = 0
    with jaxrx.code_path(path):
        first = decoder(code, llr, decoder.init(code, (4,)))
        second = decoder(code, llr, first.messages)
    assert first.iterations[1] == 1 and first.iterations.max() == 2
    for frame, count in enumerate((first.iterations + second.iterations).tolist()):
        expected = textbook(code, llr[frame], rule, count)
        sure = abs(expected) > 12  # where float32 saturates
        np.testing.assert_allclose(second.posterior[frame][~sure], expected[~sure], atol=0.05)
    for decoding in (first, second):
        syndromes = code.matrix() @ (np.asarray(decoding.posterior).T < 0) % 2
        np.testing.assert_array_equal(decoding.satisfied, ~syndromes.any(axis=0))


@pytest.mark.parametrize("path", ["cpu", "accelerator"])
def test_saturated_beliefs_stay_finite_and_right(path):
    code = CODES["rolled"]
    words, llr = received(code, 0.5)
    llr[1], llr[2], llr[3, 7] = np.where(words[1], -np.inf, np.inf), 0, np.nan
    with jaxrx.code_path(path):
        decoding = LDPCDecoder(60, schedule="layered", early_stop=False)(code, llr)
    assert decoding.satisfied.tolist() == [True, True, False, False]
    assert np.isfinite(decoding.posterior[:3]).all() and abs(decoding.posterior[0]).max() > 50
    np.testing.assert_array_equal(decoding.posterior[:2] < 0, words[:2])


def test_it_takes_about_half_the_iterations_of_flooding():
    code = jaxrx.load_code("802.11n", 324, 648)
    _, llr = received(code, 0.78, frames=32)
    layered, flooding = code.decode(llr), LDPCDecoder()(code, llr)
    assert layered.satisfied.all()
    assert layered.iterations.sum() < 0.62 * flooding.iterations.sum()


def test_the_gradient_is_the_slope_of_the_kernel():
    code, random = CODES["gathered"], np.random.default_rng(0)
    decoder = LDPCDecoder(3, schedule="layered")
    llr, messages = received(code, 1.0)[1], random.normal(0, 0.1, (4, decoder.edges(code)))
    directions = random.normal(size=llr.shape), random.normal(size=messages.shape)

    def loss(step):
        decoding = decoder(code, llr + step * directions[0], messages + step * directions[1])
        return jnp.tanh(decoding.posterior / 4).sum()

    with jax.enable_x64():
        slope, loss = jax.jit(jax.grad(loss))(0.0), jax.jit(loss)
        np.testing.assert_allclose(slope, (loss(1e-6) - loss(-1e-6)) / 2e-6, 1e-5)


def test_mistakes_are_named():
    with pytest.raises(InputError, match="did you mean 'layered'"):
        LDPCDecoder(schedule="layers")
    star = LDPCCode.from_checks([[0, bit] for bit in range(1, 300)])
    with pytest.raises(InputError, match="use flooding"):
        LDPCDecoder(schedule="layered")(star, np.zeros(300))


def test_in_a_turbo_loop_it_leaves_off_when_it_stalls_or_if_patient_at_a_fixed_point():
    code, decoder = CODES["gathered"], LDPCDecoder(schedule="layered")
    llr = np.concatenate([received(code, deviation, 2)[1] for deviation in (0.6, 1.5)])
    start = decoder.init(code, (4,))
    plain = decoder(code, llr, start)
    interim, last = (decoder.resume(code, llr, start, is_patient) for is_patient in (False, True))
    assert plain.satisfied.tolist() == last.satisfied.tolist() == [True, True, False, False]
    assert (interim.iterations[2:] < last.iterations[2:]).all()
    assert last.iterations.max() < 20 and plain.iterations.max() == 50
    np.testing.assert_allclose(last.posterior, plain.posterior, atol=0.05)


@pytest.mark.parametrize("early_stop", [False, True])
def test_the_kernel_compiles_at_the_smallest_sizes_and_with_results_unused(early_stop):
    """XLA aborts the process if it finds that a kernel does not need an argument."""
    decoder = LDPCDecoder(1, schedule="layered", early_stop=early_stop)
    for code in (LDPCCode.from_checks([[0, 1]]), LDPCCode.from_base_matrix([[0, 0]], 2)):
        decode = jax.jit(lambda llr, code=code: decoder(code, llr).extrinsic)  # as a constant
        np.testing.assert_allclose(decode(np.ones((3, code.length))), 1, atol=1e-4)
