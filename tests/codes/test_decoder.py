from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from scipy.special import logsumexp

from jaxrx import InputError, LDPCCode, LDPCDecoder

RULES = ["sum-product", "min-sum"]
CODE = LDPCCode.construct(96, 0.5)
BATCH = 6


def received(code, ebn0_db, frames=BATCH):
    random = np.random.default_rng(0)
    codewords = np.asarray(code.encode(random.integers(2, size=(frames, code.dimension))))
    variance = 1 / (2 * code.rate * 10 ** (ebn0_db / 10))
    llr = 2 * random.normal(1 - 2.0 * codewords, variance**0.5) / variance
    return codewords, llr.astype(np.float32)


def textbook_extrinsic(matrix, llr, rule, iterations):
    messages = np.zeros(matrix.shape)
    for _ in range(iterations):
        incoming = llr + messages.sum(axis=0) - messages
        for check, bit in zip(*matrix.nonzero(), strict=True):
            others = incoming[check, matrix[check] & (np.arange(len(llr)) != bit)]
            if rule == "sum-product":
                messages[check, bit] = 2 * np.arctanh(np.tanh(others / 2).prod())
            else:
                messages[check, bit] = 0.75 * np.sign(others).prod() * np.abs(others).min()
    return messages.sum(axis=0)


def test_sum_product_is_exact_on_a_tree():
    matrix = np.array([[1, 1, 1, 0, 0, 0, 0], [0, 0, 1, 1, 1, 0, 0], [0, 0, 0, 0, 1, 1, 0]])
    llr = np.array([0.3, -1.2, 0.0, 2.5, -0.4, 1.1, -3.0])
    words = np.array([word for word in product((0, 1), repeat=7) if not (matrix @ word % 2).any()])
    weights = -(words @ llr)
    exact = [logsumexp(weights[bit == 0]) - logsumexp(weights[bit == 1]) for bit in words.T]
    decoding = LDPCDecoder(4, early_stop=False)(LDPCCode.from_matrix(matrix), llr)
    np.testing.assert_allclose(decoding.posterior, exact, atol=1e-5)
    np.testing.assert_allclose(decoding.extrinsic, exact - llr, atol=1e-5)


@pytest.mark.parametrize("rule", RULES)
def test_it_follows_the_textbook_with_degrees_of_every_size(rule):
    random = np.random.default_rng(0)
    matrix = random.random((60, 130)) < 0.02
    matrix[:, 0] = matrix[0, :50] = matrix[np.arange(60), np.arange(60) + 60] = True
    matrix[1] = matrix[:, 2] = False
    code = LDPCCode.from_matrix(matrix)
    assert len(code.graph.bits_of_checks) > 1 and len(code.graph.edges_of_bits) > 1
    llr = random.choice([-1, 1], 130) * random.uniform(1, 3, 130)
    with jax.enable_x64():
        extrinsic = LDPCDecoder(1, rule=rule)(code, llr).extrinsic
    np.testing.assert_allclose(extrinsic, textbook_extrinsic(matrix, llr, rule, 1), atol=1e-4)


@pytest.mark.parametrize("rule", RULES)
def test_it_follows_the_textbook_round_the_cycles(rule):
    _, llr = received(CODE, 1.0)
    decoding = LDPCDecoder(rule=rule)(CODE, llr)
    frame = np.argsort(decoding.iterations)[2]
    matrix, iterations = CODE.matrix().toarray() > 0, int(decoding.iterations[frame])
    expected = textbook_extrinsic(matrix, llr[frame], rule, iterations)
    assert iterations > 2
    np.testing.assert_allclose(decoding.extrinsic[frame], expected, atol=1e-2)


def test_each_codeword_stops_at_its_first_zero_syndrome():
    _, llr = received(CODE, 1.0)
    stopped = LDPCDecoder()(CODE, llr)
    assert len(set(stopped.iterations.tolist())) > 2
    messages, first = LDPCDecoder().init(CODE, (BATCH,)), np.full(BATCH, 50)
    for iteration in range(1, 51):
        step = LDPCDecoder(1)(CODE, llr, messages)
        messages = step.messages
        syndromes = CODE.matrix() @ (np.asarray(step.posterior).T < 0) % 2
        np.testing.assert_array_equal(step.satisfied, ~syndromes.any(axis=0))
        first = np.where(step.satisfied, np.minimum(first, iteration), first)
    np.testing.assert_array_equal(stopped.iterations, first)


def test_it_resumes_in_a_scan_and_with_new_llrs():
    codewords, llr = received(CODE, 4.0)

    def resume(messages, llr):
        decoding = LDPCDecoder(1)(CODE, llr, messages)
        return decoding.messages, decoding.posterior

    weak = llr / 4
    _, posteriors = jax.lax.scan(
        resume, LDPCDecoder().init(CODE, (BATCH,)), np.stack([weak] * 3 + [llr] * 5)
    )
    unbroken = LDPCDecoder(3, early_stop=False)(CODE, weak)
    np.testing.assert_allclose(posteriors[2], unbroken.posterior, atol=1e-4)
    np.testing.assert_array_equal(unbroken.iterations, 3)
    np.testing.assert_array_equal(posteriors[-1] < 0, codewords)


def test_batching_and_sharding_change_nothing():
    _, llr = received(CODE, 1.0)
    decoder = LDPCDecoder()
    together = decoder(CODE, llr)
    mesh, split = Mesh(jax.devices()[:2], ("frames",)), PartitionSpec("frames")
    by_device = jax.shard_map(
        decoder, mesh=mesh, in_specs=(PartitionSpec(), split), out_specs=split
    )
    for other in [
        jax.vmap(decoder, (None, 0))(CODE, llr.reshape(2, 3, -1)),
        jax.jit(by_device)(CODE, llr),
        decoder(CODE, jax.device_put(llr, NamedSharding(mesh, split))),
    ]:
        np.testing.assert_array_equal(other.iterations.ravel(), together.iterations)
        np.testing.assert_allclose(other.posterior.reshape(llr.shape), together.posterior, 1e-5)


@pytest.mark.parametrize("rule", RULES)
def test_zeros_infinities_and_nans(rule):
    codewords, llr = received(CODE, 8.0)
    llr[:3] = np.where(codewords[:3], -np.inf, np.inf)
    llr[1, ::5] = 0  # erasures
    llr[2, 0] *= -1  # a contradiction
    llr[3] = 0
    llr[4, 7] = np.nan
    decoding = LDPCDecoder(rule=rule)(CODE, llr)
    assert decoding.satisfied.tolist() == [True, True, False, False, False, True]
    for values in (decoding.posterior, decoding.extrinsic, decoding.messages):
        assert np.isfinite(np.delete(values, 4, axis=0)).all()
    np.testing.assert_array_equal(decoding.posterior[:2] < 0, codewords[:2])
    np.testing.assert_array_equal(decoding.posterior[3], 0)


@pytest.mark.parametrize(("rule", "early_stop"), [("sum-product", True), ("min-sum", False)])
def test_gradients_match_finite_differences(rule, early_stop):
    random = np.random.default_rng(0)
    llr = received(CODE, 1.0)[1].astype(float)
    llr[:, 3] = 0 if rule == "sum-product" else 0.1  # min-sum has a kink at zero
    decoder = LDPCDecoder(6, rule=rule, early_stop=early_stop)
    messages = random.normal(0, 0.1, (BATCH, CODE.graph.edge_count))
    directions = random.normal(size=llr.shape), random.normal(size=messages.shape)

    def loss(step):
        decoding = decoder(CODE, llr + step * directions[0], messages + step * directions[1])
        return jnp.tanh(decoding.posterior / 4).sum() + jnp.tanh(decoding.messages).mean()

    with jax.enable_x64():
        value, slope = jax.jit(jax.value_and_grad(loss))(0.0)
        loss = jax.jit(loss)
        np.testing.assert_allclose(value, loss(0.0), 1e-9)
        np.testing.assert_allclose(slope, (loss(1e-6) - loss(-1e-6)) / 2e-6, 1e-5)


def test_gradients_stay_finite_when_messages_saturate():
    codewords, llr = received(CODE, 4.0)
    llr[0], llr[1], llr[2] = 0, np.where(codewords[1], -np.inf, np.inf), 1e4 * llr[2]
    decoder = LDPCDecoder(early_stop=False)
    gradient = jax.jit(jax.grad(lambda llr: decoder(CODE, llr).posterior.sum()))(llr)
    assert np.isfinite(gradient).all()
    np.testing.assert_allclose(gradient[0], 1, atol=1)


def test_it_lowers_for_accelerators():
    decode = jax.jit(LDPCDecoder())
    exported = jax.export.export(
        jax.jit(lambda llr: decode(CODE, llr).posterior), platforms=["cuda", "tpu"]
    )(jnp.zeros((BATCH, 96)))
    assert exported.mlir_module().count("stablehlo.while") == 1  # no loop over the batch


def test_a_constructed_code_decodes_below_the_threshold_of_the_regular_ensemble():
    code = LDPCCode.construct(20_000, 0.5)
    codewords, llr = received(code, 1.05)  # no (3,6) code decodes below 1.11 dB
    np.testing.assert_array_equal(LDPCDecoder()(code, llr).posterior < 0, codewords)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LDPCDecoder(0), "iterations is 0"),
        (lambda: LDPCDecoder(2.5), "must be an integer"),
        (lambda: LDPCDecoder(rule="minsum"), "did you mean 'min-sum'"),
        (lambda: LDPCDecoder()(CODE, np.zeros((96, 2))), "takes 96 LLRs"),
        (lambda: LDPCDecoder()(CODE, np.zeros(96, complex)), "complex"),
        (lambda: LDPCDecoder()(CODE, np.zeros(96), jnp.zeros(5)), "messages have shape"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
