"""Learning noise models and receivers from data."""
