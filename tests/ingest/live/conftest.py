from datetime import UTC, datetime

import pytest

from gridmos.runtime import clock as real_clock
from tests.ingest.live.servers import Server


class Clock:
    """It moves only when something sleeps."""

    def __init__(self):
        self.time, self.waits = datetime(2026, 6, 2, 14, 30, tzinfo=UTC).timestamp(), []

    def now(self):
        return self.time

    def sleep(self, seconds):
        self.waits.append(seconds)
        self.time += seconds


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    fake = Clock()
    monkeypatch.setattr(real_clock, "now", fake.now)
    monkeypatch.setattr(real_clock, "sleep", fake.sleep)
    return fake


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path, clock):
    with Server(clock.now) as running:
        for name, value in running.environment(tmp_path / "cache").items():
            monkeypatch.setenv(name, value)
        yield running
