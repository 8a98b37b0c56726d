"""Receivers and bounds: from samples to bits."""

from jaxrx.receivers.base import Bound, Detector, Receiver
from jaxrx.receivers.catalogue import RECEIVER_NAMES, build_receiver
from jaxrx.receivers.reception import Reception, Status, Trace
from jaxrx.receivers.turbo import TurboReceiver

__all__ = [
    "RECEIVER_NAMES",
    "Bound",
    "Detector",
    "Receiver",
    "Reception",
    "Status",
    "Trace",
    "TurboReceiver",
    "build_receiver",
]
