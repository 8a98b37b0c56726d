"""Error-correcting codes: their contract, encoding and soft-in soft-out decoding."""

from jaxrx.codes.blocks import CodeBlocks
from jaxrx.codes.contract import Code, Decoder, Decoding
from jaxrx.codes.convolutional.code import ConvolutionalCode
from jaxrx.codes.ldpc.code import LDPCCode
from jaxrx.codes.ldpc.decoder import LDPCDecoder
from jaxrx.codes.standards.catalogue import load_code

__all__ = [
    "Code",
    "CodeBlocks",
    "ConvolutionalCode",
    "Decoder",
    "Decoding",
    "LDPCCode",
    "LDPCDecoder",
    "load_code",
]
