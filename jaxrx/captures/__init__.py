"""Recordings as instruments save them, and their conversion to complex baseband."""

from jaxrx.captures.baseband import to_baseband
from jaxrx.captures.capture import Capture, SampleStream
from jaxrx.captures.dc import DCRemover
from jaxrx.captures.downconversion import Downconverter
from jaxrx.captures.pipe import Pipe
from jaxrx.captures.reader import read_capture
from jaxrx.captures.summary import Summary, summarise
from jaxrx.captures.writer import write_samples

__all__ = [
    "Capture",
    "DCRemover",
    "Downconverter",
    "Pipe",
    "SampleStream",
    "Summary",
    "read_capture",
    "summarise",
    "to_baseband",
    "write_samples",
]
