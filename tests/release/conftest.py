import pytest

import jaxrx


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr(jaxrx.Results, "plot", lambda *_, **__: None)
