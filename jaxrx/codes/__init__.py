"""LDPC codes: construction, encoding and soft-in soft-out decoding."""

from jaxrx.codes.code import LDPCCode
from jaxrx.codes.decoder import Decoding, LDPCDecoder

__all__ = ["Decoding", "LDPCCode", "LDPCDecoder"]
