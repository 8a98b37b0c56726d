import numpy as np
import pytest

from jaxrx import InputError, Reception
from jaxrx.storage.reception import save_receptions


def reception(first, frames):
    """Frames of two OFDM symbols, three data tones and four bits, all numbered from `first`."""
    llr = np.arange(4 * first, 4 * (first + frames), dtype=np.float32).reshape(frames, 4)
    symbols = 1j * np.arange(6 * first, 6 * (first + frames), dtype=np.float32).reshape(-1, 2, 3)
    status = np.arange(first, first + frames, dtype=np.int8)
    return Reception(llr, (llr % 2).astype(np.uint8), None, symbols, None, None, status)


def test_version_1_joins_the_blocks_in_order(tmp_path):
    save_receptions(tmp_path / "result.npz", [reception(0, 2), reception(2, 1)])
    expected = {
        "format": np.array("jaxrx.result"),
        "version": np.array(1),
        "symbols": 1j * np.arange(18, dtype=np.float32).reshape(6, 3),
        "llr": np.arange(12, dtype=np.float32),
        "bits": np.array([0, 1] * 6, np.uint8),
        "status": np.arange(3, dtype=np.int8),
    }
    with np.load(tmp_path / "result.npz") as saved:
        assert list(saved) == list(expected)
        for name, values in expected.items():
            np.testing.assert_array_equal(saved[name], values, strict=True)


def test_a_failure_midway_leaves_only_the_old_file(tmp_path):
    def failing():
        yield reception(0, 2)
        raise InputError("unreadable")

    (tmp_path / "result.npz").write_text("old")
    with pytest.raises(InputError, match="unreadable"):
        save_receptions(tmp_path / "result.npz", failing())
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
