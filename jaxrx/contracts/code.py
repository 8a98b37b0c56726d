"""The check of a code's contract."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrx.codes import Code, Decoder, Decoding
from jaxrx.common.errors import InputError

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
    if not isinstance(code, Code):
        raise InputError(f"a code is a subclass of jaxrx.Code, but this is a {type(code).__name__}")
    try:
        _check(code, decoder or code.default_decoder())
    except InputError as error:
        raise InputError(f"{type(code).__name__} breaks a code's contract: {error}") from error


def _check(code: Code, decoder: Decoder) -> None:
    sizes = code.dimension, code.length
    _require(
        all(isinstance(size, int | np.integer) for size in sizes) and 1 <= sizes[0] <= sizes[1],
        f"its dimension and length are {sizes}; they must be integers with 1 ≤ k ≤ n",
    )
    bits = np.random.default_rng(0).integers(2, size=(*_BATCH, code.dimension), dtype=np.uint8)
    words = np.asarray(_compiled("encode", type(code).encode)(code, bits))
    _require_shape("the result of encode", words, (*_BATCH, code.length))
    _require(np.isin(words, (0, 1)).all(), "encode must give zeros and ones")
    signs, start = 1 - 2 * words.astype(jnp.result_type(float)), decoder.init(code, _BATCH)
    run = _compiled("decode", _decode_with_gradient)

    def decode(llr: np.ndarray) -> tuple[Decoding, np.ndarray]:
        return jax.device_get(run(code, decoder, llr, start))

    clear, _ = decode(_CLEAR * signs)
    _check_shapes(code, clear, start.shape)
    _require(
        np.array_equal(clear.information < 0, bits) and np.array_equal(clear.posterior < 0, words),
        "it does not decode its own codewords without noise. LLRs are log P(0)/P(1), so positive "
        "for a zero; a punctured code may also lack too many bits",
    )
    weak, gradient = decode(_WEAK * signs)
    copies = np.abs(weak.posterior - weak.extrinsic - _WEAK * signs)
    _require(copies.max() < 1e-2, "posterior must be the input plus extrinsic")
    _require(np.isfinite(gradient).all() and gradient.any(), "its gradient is zero or not finite")
    llr = _WEAK * signs
    llr[0, 0], llr[0, 1] = 0, np.inf * signs[0, 1]
    mixed, gradient = decode(llr)
    _require(
        np.allclose(mixed.posterior[:, 2], weak.posterior[:, 2], rtol=1e-3, atol=1e-3),
        "the decoding of one codeword depends on the others in its batch",
    )
    _require(not mixed.satisfied[0, 0], "it is satisfied with LLRs that are all zero")
    _require(
        all(np.isfinite(each).all() for each in (mixed.extrinsic, mixed.information, gradient)),
        "LLRs of zero or infinity give results or gradients that are not finite; clip the input",
    )


def _decode_with_gradient(
    code: Code, decoder: Decoder, llr: jax.Array, messages: jax.Array
) -> tuple[Decoding, jax.Array]:
    def loss(llr: jax.Array) -> tuple[jax.Array, Decoding]:
        decoding = decoder(code, llr, messages)
        _require(isinstance(decoding, Decoding), "decode must return a jaxrx.Decoding")
        return jnp.sum(decoding.posterior), decoding

    return jax.grad(loss, has_aux=True)(llr)[::-1]


def _check_shapes(code: Code, decoding: Decoding, messages: tuple[int, ...]) -> None:
    for name, shape in {
        "extrinsic": (*_BATCH, code.length),
        "posterior": (*_BATCH, code.length),
        "information": (*_BATCH, code.dimension),
        "messages": messages,
        "satisfied": _BATCH,
        "iterations": _BATCH,
    }.items():
        _require_shape(f"a decoding's {name}", getattr(decoding, name), shape)
    _require(decoding.satisfied.dtype == bool, "a decoding's satisfied must be boolean")


def _compiled(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
    def call(*arguments: Any) -> Any:
        try:
            return eqx.filter_jit(function)(*arguments)
        except InputError:
            raise
        except (TypeError, ValueError, IndexError) as error:
            raise InputError(
                f"JAX cannot compile or differentiate {name} on a batch of shape {_BATCH}: "
                + str(error).partition("\n")[0]
            ) from error

    return call


def _require_shape(what: str, values: Any, shape: tuple[int, ...]) -> None:
    found = "is missing" if values is None else f"has shape {np.shape(values)}"
    _require(values is not None and np.shape(values) == shape, f"{what} {found}, not {shape}")


def _require(holds: Any, breach: str) -> None:
    if not holds:
        raise InputError(breach)
