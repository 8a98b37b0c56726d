"""Monte-Carlo error rates, with their limits and plots."""

from jaxrx.evaluation.metrics import Curve
from jaxrx.evaluation.results import Point, Results
from jaxrx.evaluation.sweep import evaluate

__all__ = ["Curve", "Point", "Results", "evaluate"]
