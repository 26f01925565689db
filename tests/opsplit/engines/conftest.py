import pytest

from opsplit.engines.cache import Cache
from opsplit.engines.scheduling import plans


@pytest.fixture
def tuned(monkeypatch):
    """Sets a constant of the engines. Plans that were made under another value are out of sight meanwhile."""

    def tune(module, name, value):
        monkeypatch.setattr(module, name, value)
        monkeypatch.setattr(plans, "plans", Cache(8))

    return tune
