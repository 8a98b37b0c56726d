"""Comparing what this tree gives with what a release stored."""

import pytest


def counts(results):
    names = ("frames", "frame_errors", "bit_errors", "symbol_errors")
    return {(p.receiver, p.snr_db, name): getattr(p, name) for p in results for name in names}


def assert_same(new, old):
    """JSON values are equal, apart from rounding."""
    if isinstance(old, dict):
        for key in old:
            assert_same(new[key], old[key])
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_same(*pair)
    else:
        assert new == (pytest.approx(old, rel=1e-4, abs=2e-5) if isinstance(old, float) else old)
