"""The policy that a rule's name stands for, whether or not finding it needs an engine."""

from dataclasses import dataclass

from gsqopt.base.errors import InputError, located, require_choice, shown
from gsqopt.engines.choice import engine_for
from gsqopt.model.filling import threshold_policy
from gsqopt.model.policy import Policy
from gsqopt.model.queue import Queue
from gsqopt.model.rules import OWN_ORDERS, RULES_WITH_ARGUMENTS, Order, rule_policy, split_rule
from gsqopt.questions.solve import solve

RULES = ("optimal", "c-mu", *OWN_ORDERS, "best-thresholds", *RULES_WITH_ARGUMENTS)
DEFAULT_RULES = (
    "c-mu",
    "best-thresholds",
    "fastest-first",
    "cheapest-first",
    "backlog:2",
    "backlog:5",
    "square-root:1",
)


@dataclass(frozen=True)
class Candidate:
    name: str
    policy: Policy
    proved_cheapest: bool | None = None  # said of best-thresholds alone
    rule: str | None = None  # a plainer rule that gives the same policy
    caveat: str | None = None  # how the policy falls short of what the rule seems to ask
    with_idle: Policy | None = None  # the same rule, if it may keep idle servers on


def is_rule(text: str) -> bool:
    return split_rule(text)[0] in RULES


def build_rule(queue: Queue, text: str, order: Order) -> Candidate:
    name, arguments = split_rule(text)
    require_choice("The rule", name, RULES)
    with located(f"policy {shown(text)}"):
        if arguments and name not in RULES_WITH_ARGUMENTS:
            raise InputError(f"this rule takes no arguments. Write {name}.")
        if name == "best-thresholds":
            thresholds, proved = engine_for(queue).best_thresholds(order)
            rule = "thresholds:" + ",".join("never" if n is None else str(n) for n in thresholds)
            return Candidate(text, threshold_policy(queue, thresholds, order), proved, rule)
        if name == "backlog" and not any(a.startswith("idle") for a in arguments):
            return _backlog_without_idling(queue, text, arguments, order)
        if name == "optimal":
            return Candidate(text, solve(queue).policy)
        if name == "c-mu":
            return Candidate(text, engine_for(queue).c_mu_rule().policy)
        return Candidate(text, rule_policy(queue, name, arguments, order))


def _backlog_without_idling(
    queue: Queue, text: str, arguments: list[str], order: Order
) -> Candidate:
    policy = rule_policy(queue, "backlog", arguments, order)
    asked = rule_policy(queue, "backlog", [*arguments, "idle"], order)
    if asked == policy:
        return Candidate(text, policy)
    n = next(n for n, action in asked.rows() if sum(action) > n)
    floor = "minimum (its floor)" if n == 0 else "target"
    caveat = (
        f"Its {floor} is not kept, since it runs no more servers than there are customers: "
        f"at n = {n} it runs {sum(policy(n))}, not {sum(asked(n))}."
    )
    return Candidate(text, policy, caveat=caveat, with_idle=asked)
