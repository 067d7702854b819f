"""What does a shorter response time cost?"""

from gsqopt.engines.choice import engine_for
from gsqopt.engines.results.frontier import Frontier
from gsqopt.model.queue import Queue, require_queue
from gsqopt.quantities.quantity import read_count


def frontier(queue: Queue, points: int = 20) -> Frontier:
    """Up to `points` policies that no other beats on both operating cost and response time."""
    require_queue(queue, "frontier")
    return engine_for(queue).frontier(read_count(points, "points", least=2))
