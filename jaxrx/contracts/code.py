"""The check of a code's contract."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrx.codes import Code, Decoder, Decoding
from jaxrx.common.reporting import Subject

_BATCH = (2, 3)
_CLEAR, _WEAK = 8.0, 1.0  # the sizes of LLRs that must decode, and of those for the gradient


def check_code(code: Code, decoder: Decoder | None = None) -> None:
    """Test that a code keeps the contract that links and receivers rely on.

    It encodes random messages, and decodes them without noise, from erasures alone, and from
    infinite LLRs. Both must compile, treat each codeword apart, and have a finite gradient.

    Args:
        code: A built-in code, or a subclass of `Code`.
        decoder: By default, the code's own.

    Raises:
        InputError: Naming the first breach.

    >>> from jaxrx import ConvolutionalCode
    >>> check_code(ConvolutionalCode(4, [0o7, 0o5]))
    """
    _check(Subject.of(code, Code), code, decoder or code.default_decoder())


def _check(subject: Subject, code: Code, decoder: Decoder) -> None:
    sizes = code.dimension, code.length
    subject.require(
        all(isinstance(size, int | np.integer) for size in sizes) and 1 <= sizes[0] <= sizes[1],
        f"the dimension and length are {sizes}; they must be integers with 1 ≤ k ≤ n",
    )
    bits = np.random.default_rng(0).integers(2, size=(*_BATCH, code.dimension), dtype=np.uint8)
    with subject.trying(f"compiling encode for a batch of shape {_BATCH}"):
        words = np.asarray(eqx.filter_jit(type(code).encode)(code, bits))
    _require_shape(subject, "the result of encode", words, (*_BATCH, code.length))
    subject.require(np.isin(words, (0, 1)).all(), "encode must give zeros and ones")
    signs, start = 1 - 2 * words.astype(jnp.result_type(float)), decoder.init(code, _BATCH)

    def decode(llr: Any) -> tuple[Any, np.ndarray]:
        with subject.trying(f"differentiating decode's Decoding for a batch of shape {_BATCH}"):
            return jax.device_get(_decode_with_gradient(code, decoder, llr, start))

    clear, _ = decode(_CLEAR * signs)
    _check_shapes(subject, code, clear, start.shape)
    subject.require(
        np.array_equal(clear.information < 0, bits) and np.array_equal(clear.posterior < 0, words),
        "codewords without noise are not decoded. LLRs are log P(0)/P(1), so positive "
        "for a zero; a punctured code may also lack too many bits",
    )
    weak, gradient = decode(_WEAK * signs)
    excess = np.abs(weak.posterior - weak.extrinsic - _WEAK * signs)
    subject.require(excess.max() < 1e-2, "posterior must be the input plus extrinsic")
    subject.require(
        np.isfinite(gradient).all() and gradient.any(), "the gradient is zero or not finite"
    )
    llr = _WEAK * signs
    llr[0, 0], llr[0, 1] = 0, np.inf * signs[0, 1]
    mixed, gradient = decode(llr)
    subject.require(
        np.allclose(mixed.posterior[:, 2], weak.posterior[:, 2], rtol=1e-3, atol=1e-3),
        "the decoding of one codeword depends on the others in its batch",
    )
    subject.require(not mixed.satisfied[0, 0], "decode is satisfied with LLRs that are all zero")
    subject.require(
        all(np.isfinite(each).all() for each in (mixed.extrinsic, mixed.information, gradient)),
        "LLRs of zero or infinity give results or gradients that are not finite; clip the input",
    )


@eqx.filter_jit
def _decode_with_gradient(
    code: Code, decoder: Decoder, llr: jax.Array, messages: jax.Array
) -> tuple[Decoding, jax.Array]:
    def loss(llr: jax.Array) -> tuple[jax.Array, Decoding]:
        decoding = decoder(code, llr, messages)
        return jnp.sum(decoding.posterior), decoding

    return jax.grad(loss, has_aux=True)(llr)[::-1]


def _check_shapes(
    subject: Subject, code: Code, decoding: Decoding, messages: tuple[int, ...]
) -> None:
    for name, shape in {
        "extrinsic": (*_BATCH, code.length),
        "posterior": (*_BATCH, code.length),
        "information": (*_BATCH, code.dimension),
        "messages": messages,
        "satisfied": _BATCH,
        "iterations": _BATCH,
    }.items():
        _require_shape(subject, f"a decoding's {name}", getattr(decoding, name), shape)
    subject.require(decoding.satisfied.dtype == bool, "a decoding's satisfied must be boolean")


def _require_shape(subject: Subject, what: str, values: Any, shape: tuple[int, ...]) -> None:
    found = "is missing" if values is None else f"has shape {np.shape(values)}"
    holds = values is not None and np.shape(values) == shape
    subject.require(holds, f"{what} {found}; it must have shape {shape}")
