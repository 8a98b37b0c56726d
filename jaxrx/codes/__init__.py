"""LDPC codes: construction, encoding and soft-in soft-out decoding."""

from jaxrx.codes.ldpc.code import LDPCCode
from jaxrx.codes.ldpc.decoder import Decoding, LDPCDecoder

__all__ = ["Decoding", "LDPCCode", "LDPCDecoder"]
