"""The LDPC codes of published standards, and their base matrices."""
