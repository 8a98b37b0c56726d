import pytest

import jaxrx


@pytest.fixture(scope="session")
def link():
    return jaxrx.Link(tones=16)


@pytest.fixture(scope="session")
def noise():
    return jaxrx.load_noise("awgn")


@pytest.fixture(scope="session")
def dft(link, noise):
    return jaxrx.make_receiver("dft", link, noise)
