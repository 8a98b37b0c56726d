import numpy as np
import pytest

from jaxrx import InputError, read_capture


@pytest.fixture
def counts():
    """Two channels of impulsive noise, in whole numbers that fit every sample type."""
    rng = np.random.default_rng(0)
    scale = np.where(rng.random((600, 1)) < 0.1, 30, 3)
    return (scale * rng.normal(size=(600, 2))).round().clip(-127, 127)


@pytest.fixture
def save(tmp_path):
    def save(name, data, encoding="utf-8"):
        (tmp_path / name).write_bytes(data.encode(encoding) if isinstance(data, str) else data)
        return tmp_path / name

    return save


@pytest.fixture
def refusal():
    """The message with which a file is refused, which must name the file."""

    def refusal(path, **options):
        with pytest.raises(InputError) as caught:
            np.asarray(read_capture(path, **options))
        assert str(caught.value).count(str(path)) == 1
        return str(caught.value).replace(str(path.parent), "")

    return refusal
