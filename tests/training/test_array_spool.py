import numpy as np

from woperator.training import settings
from woperator.training.array_spool import ArraySpool


def test_storing_after_a_read_overwrites_nothing(monkeypatch):
    monkeypatch.setattr(settings, "MAX_BYTES", 0)
    spool = ArraySpool()
    first = spool.store(np.arange(100))
    assert first()[-1] == 99
    second = spool.store(np.arange(100, 150))
    assert np.array_equal(np.concatenate([first(), second()]), np.arange(150))
