"""Progress messages and the time spent in each stage."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from fmmd_spark.core.errors import without_secrets

log = logging.getLogger("fmmd_spark")
_HEARTBEAT_SECONDS = 15


def _hide_secrets(record: logging.LogRecord) -> bool:
    record.msg = without_secrets(record.getMessage())
    record.args = ()
    return True


log.addFilter(_hide_secrets)


class Stages:
    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}

    @contextmanager
    def __call__(self, name: str, doing: str) -> Iterator[None]:
        """Time a stage, and keep saying that it runs while it does."""
        start = time.perf_counter()
        done = threading.Event()

        def beat() -> None:
            while not done.wait(_HEARTBEAT_SECONDS):
                log.info("%s: still running after %.0f s", name, time.perf_counter() - start)

        log.info("%s: %s", name, doing)
        threading.Thread(target=beat, daemon=True).start()
        try:
            yield
        finally:
            done.set()
            self.seconds[name] = self.seconds.get(name, 0.0) + time.perf_counter() - start


class Untimed(Stages):
    """Stages that say and measure nothing, for a run so short that its messages would take most of the time."""

    def __call__(self, name: str, doing: str) -> Any:
        return nullcontext()
