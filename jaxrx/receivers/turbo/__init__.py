"""The turbo receiver: one loop that every message-passing receiver configures.

`sweep` is one turn of the estimators and the decoder, `driver` repeats it, `receiver` adds what
comes before and after, and `configurations` names the usual choices of parts.
"""

from jaxrx.receivers.turbo.receiver import Inference, TurboReceiver

__all__ = ["Inference", "TurboReceiver"]
