"""The one place that knows which engine serves which kind of model."""

from typing import Any

from gsqopt.engines.birth_death.engine import BirthDeathEngine
from gsqopt.engines.protocol import Engine
from gsqopt.engines.results.performance import Performance
from gsqopt.model.mdp import MDP
from gsqopt.model.policy import Policy
from gsqopt.model.queue import Queue, require_queue
from gsqopt.model.switching import AnyPolicy
from gsqopt.model.time_share import TimeShare


def any_engine(model: Queue | MDP) -> Any:
    """For the questions that every kind of model can be asked."""
    if not isinstance(model, MDP):
        return engine_for(model)
    from gsqopt.engines.mdp.engine import MDPEngine  # it needs scipy, which loads slowly

    return MDPEngine(model)


def engine_for(queue: Queue, *, memory: bool = False) -> Engine:
    """A policy with `memory` needs the servers' phase in the state, even if starts are free."""
    require_queue(queue)
    if not (queue.startup_keys or memory):
        return BirthDeathEngine(queue)
    from gsqopt.engines.startup.engine import StartupEngine  # it needs scipy, which loads slowly

    return StartupEngine(queue, instant_engine=BirthDeathEngine)


def engine_to_price(queue: Queue, policy: AnyPolicy | TimeShare) -> Engine:
    return engine_for(queue, memory=not isinstance(policy, Policy))


def performance_of(queue: Queue, policy: AnyPolicy | TimeShare) -> Performance:
    return engine_to_price(queue, policy).evaluate(policy)
