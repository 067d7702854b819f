"""Optimal on/off control of group-server queues. Plots are in `gsqopt.plots`."""

from gsqopt.api import audit, evaluate, sweep
from gsqopt.errors import GsqoptError, GsqoptWarning, InputError, LimitsError, SolverError
from gsqopt.evaluation.evaluation import Evaluation
from gsqopt.files.examples import example
from gsqopt.files.models import load
from gsqopt.model.policy import Policy
from gsqopt.model.queue import Group, Queue
from gsqopt.questions.audit.audit import Audit
from gsqopt.questions.frontier import frontier
from gsqopt.questions.programs import integer_program, linear_program
from gsqopt.questions.solution import Solution
from gsqopt.questions.solve import solve
from gsqopt.questions.verify import Verification, verify

__all__ = [
    "Audit",
    "Evaluation",
    "Group",
    "GsqoptError",
    "GsqoptWarning",
    "InputError",
    "LimitsError",
    "Policy",
    "Queue",
    "Solution",
    "SolverError",
    "Verification",
    "audit",
    "evaluate",
    "example",
    "frontier",
    "integer_program",
    "linear_program",
    "load",
    "solve",
    "sweep",
    "verify",
]
