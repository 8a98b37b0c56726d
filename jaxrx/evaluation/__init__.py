"""Monte-Carlo error rates, with their limits and plots."""

from jaxrx.evaluation.metrics import Curve
from jaxrx.evaluation.monte_carlo import evaluate
from jaxrx.evaluation.results import Point, Results
from jaxrx.evaluation.sweeps.run import sweep
from jaxrx.evaluation.sweeps.table import SweepResults

__all__ = ["Curve", "Point", "Results", "SweepResults", "evaluate", "sweep"]
