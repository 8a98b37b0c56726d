"""LDPC codes: construction, encoding and belief propagation."""
