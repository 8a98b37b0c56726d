"""Monte-Carlo error rates, with their limits and plots."""

from jaxrx.evaluation.results import Curve, Point, Results
from jaxrx.evaluation.sweep import evaluate

__all__ = ["Curve", "Point", "Results", "evaluate"]
