"""Evaluations over a parameter of the link, the noise or the receivers, together with the SNR."""
