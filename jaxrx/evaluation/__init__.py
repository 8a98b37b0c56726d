"""Monte-Carlo error rates, with their limits and plots."""

from jaxrx.evaluation.metrics import Curve
from jaxrx.evaluation.monte_carlo import evaluate
from jaxrx.evaluation.results import Point, Results

__all__ = ["Curve", "Point", "Results", "evaluate"]
