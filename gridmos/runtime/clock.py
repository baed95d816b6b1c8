"""The time of day and waiting, in one place so that a test can replace both."""

import time


def now() -> float:
    """Seconds since 1970."""
    return time.time()


def sleep(seconds: float) -> None:
    time.sleep(seconds)
