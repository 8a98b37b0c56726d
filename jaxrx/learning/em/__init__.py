"""Fitting a noise model to a recording of noise, by EM."""
