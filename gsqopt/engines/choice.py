"""The one place that knows which engine serves which kind of model."""

from gsqopt.engines.birth_death.engine import BirthDeathEngine
from gsqopt.engines.protocol import Engine
from gsqopt.model.queue import Queue, require_queue


def engine_for(queue: Queue) -> Engine:
    require_queue(queue)
    return BirthDeathEngine(queue)
