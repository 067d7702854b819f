"""Any finite Markov decision process, in discrete time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gsqopt.base.arrays import Floats, Ints
from gsqopt.base.errors import InputError, note, require_choice, shown
from gsqopt.base.frozen import set_fields
from gsqopt.model import toolboxes
from gsqopt.model.choices import ROUNDING, Choice, meant_by, place_of, read_choices, state_name
from gsqopt.model.toolboxes import Arrays
from gsqopt.quantities.quantity import NumberLike, exact, exact_text, read_number


@dataclass(frozen=True, init=False, eq=False, repr=False)
class MDP:
    """A *choice* is a state with one of its actions.

    `choices` is a list of mappings with the keys state, action, next, and cost or reward. It may
    also be a frame with those columns and probability. Without a `discount`, the criterion is the
    long-run average.
    """

    states: tuple[str, ...]
    discount: float | None
    maximises: bool
    state_of: Ints  # for each choice; it never falls
    action_of: Ints  # a position in `action_names`
    action_names: tuple[str, ...]
    costs: Floats  # rewards count as negative costs
    transitions: Any  # sparse, with a row for each choice
    _written: list[Choice] | None  # in exact numbers, unless it came as arrays

    def __init__(self, choices: Any, discount: NumberLike | None = None) -> None:
        if isinstance(choices, Arrays):
            arrays, written = choices, None
        else:
            written, maximises = read_choices(choices)
            arrays = _as_arrays(written, maximises)
        order = np.argsort(arrays.state_of, kind="stable")
        is_sorted = (np.diff(order) > 0).all()
        set_fields(
            self,
            states=arrays.states,
            discount=_read_discount(discount),
            maximises=arrays.maximises,
            state_of=arrays.state_of[order],
            action_of=arrays.action_of[order],
            action_names=arrays.action_names,
            costs=-arrays.payoffs[order] if arrays.maximises else arrays.payoffs[order],
            transitions=arrays.transitions if is_sorted else arrays.transitions[order],
            _written=written and [written[i] for i in order],
        )
        self._check_and_normalise()

    @classmethod
    def from_pymdptoolbox(
        cls,
        transitions: Any,
        rewards: Any,
        discount: NumberLike | None = None,
        *,
        states: Sequence[object] | None = None,
        actions: Sequence[object] | None = None,
    ) -> "MDP":
        """P[a, s, s'], dense or as a list of sparse matrices, and R[s, a], R[s] or R[a, s, s']."""
        return cls(toolboxes.pymdptoolbox(transitions, rewards, states, actions), discount)

    @classmethod
    def from_quantecon(
        cls,
        rewards: Any,
        transitions: Any,
        discount: NumberLike | None = None,
        s_indices: Any = None,
        a_indices: Any = None,
        *,
        states: Sequence[object] | None = None,
        actions: Sequence[object] | None = None,
    ) -> "MDP":
        """As DiscreteDP takes them: R[s, a] and Q[s, a, s'], or a row for each pair of indices."""
        arrays = toolboxes.quantecon(rewards, transitions, s_indices, a_indices, states, actions)
        return cls(arrays, discount)

    @classmethod
    def from_gymnasium(cls, table: Any, discount: NumberLike | None = None) -> "MDP":
        """From `env.unwrapped.P`. An episode ends in one more state, "terminated", which pays 0."""
        return cls(toolboxes.gymnasium_rows(table), discount)

    @cached_property
    def firsts(self) -> Ints:
        """The first choice of each state."""
        return np.searchsorted(self.state_of, np.arange(len(self.states)))

    def action(self, choice: int) -> str:
        return self.action_names[int(self.action_of[choice])]

    def place(self, choice: int) -> str:
        return place_of(self.states[self.state_of[choice]], self.action(choice))

    def choice(self, state: object, action: object) -> int:
        """Its position among the choices."""
        number = self.position(state)
        own = range(self.firsts[number], np.searchsorted(self.state_of, number, "right"))
        found = {self.action(choice): choice for choice in own}
        require_choice(
            f"In state {shown(self.states[number])}, the action", state_name(action), found
        )
        return found[state_name(action)]

    def position(self, state: object) -> int:
        if (name := state_name(state)) not in self._positions:
            require_choice("The state", name, self.states)
        return self._positions[name]

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.states)}

    @property
    def sign(self) -> int:
        """What turns a cost into the model's own kind of payoff, and back."""
        return -1 if self.maximises else 1

    @property
    def typical_cost(self) -> float:
        """Never zero, and never tiny beside the largest."""
        sizes = abs(self.costs[self.costs != 0])
        return float(max(np.median(sizes), 1e-7 * sizes.max())) if sizes.size else 1.0

    @property
    def payoff_key(self) -> str:
        return "reward" if self.maximises else "cost"

    def by_state(self, costs: Floats) -> dict[str, float]:
        """As the model's own kind of payoff. What rounding left of a zero is cleared."""
        costs = np.where(
            abs(costs) > 1e-15 * (abs(costs).max() + 1e-5 * abs(self.costs).max()), costs, 0
        )
        return dict(zip(self.states, (self.sign * costs + 0.0).tolist(), strict=True))

    def exact_choices(self) -> Iterator[Choice]:
        """Their probabilities sum to exactly one."""
        for choice in self._written or self._choices_from_floats():
            total = sum(choice.chances.values())
            yield choice._replace(chances={s: p / total for s, p in choice.chances.items() if p})

    def _choices_from_floats(self) -> Iterator[Choice]:
        matrix = self.transitions.tocoo().tocsr()  # which adds up repeated successors
        for i, cost in enumerate(self.costs.tolist()):
            row = slice(matrix.indptr[i], matrix.indptr[i + 1])
            pairs = zip(matrix.indices[row].tolist(), matrix.data[row].tolist(), strict=True)
            chances = {self.states[state]: meant_by(chance) for state, chance in pairs}
            yield Choice(
                self.states[self.state_of[i]], self.action(i), meant_by(self.sign * cost), chances
            )

    def to_dict(self) -> dict[str, Any]:
        """As a model file holds it, with exact numbers as text."""
        choices = [
            {
                "state": state,
                "action": action,
                self.payoff_key: exact_text(payoff),
                "next": {s: str(p) for s, p in chances.items()},
            }
            for state, action, payoff, chances in self.exact_choices()
        ]
        discount = {} if self.discount is None else {"discount": exact_text(exact(self.discount))}
        return discount | {"choices": choices}

    def __repr__(self) -> str:
        return (
            f"MDP({len(self.states):,} states, {len(self.costs):,} choices, "
            f"discount={self.discount})"
        )

    def _check_and_normalise(self) -> None:
        matrix = self.transitions
        if (
            idle := np.flatnonzero(np.bincount(self.state_of, minlength=len(self.states)) == 0)
        ).size:
            raise InputError(
                f"the state {shown(self.states[idle[0]])} has no action. Check its spelling or, "
                "if the process ends there, give it an action that stays."
            )
        if (bad := np.flatnonzero(~(abs(self.costs) <= 1e100))).size:
            raise InputError(f"{self.place(bad[0])}: its {self.payoff_key} is no finite number.")
        if not matrix.data.min(initial=0) >= 0:
            row = np.searchsorted(matrix.indptr, np.argmin(matrix.data >= 0), "right") - 1
            raise InputError(f"{self.place(int(row))}: a probability is negative, or no number.")
        totals = matrix @ np.ones(len(self.states))
        worst = int(abs(totals - 1).argmax())
        miss, told = (
            abs(totals[worst] - 1),
            f"{self.place(worst)}: its probabilities sum to {totals[worst]:.15g}",
        )
        if not miss <= ROUNDING:
            raise InputError(f"{told}, not to 1.")
        if miss > 1e-14:
            others = int((abs(totals - 1) > 1e-14).sum()) - 1
            note(
                f"In {told}, and were normalised."
                + f" So were those of {others:,} more choices." * bool(others)
            )
            matrix.data /= totals.repeat(np.diff(matrix.indptr))


def _read_discount(value: object) -> float | None:
    discount = None if value is None else read_number(value, "discount", "plain", zero_allowed=True)
    if discount is not None and discount >= 1:
        raise InputError(
            f"discount is {shown(value)}; it must be below 1. For the long-run average, "
            "leave it out. For the total of an episode, use 0.9999999."
        )
    return discount


def _as_arrays(choices: list[Choice], maximises: bool) -> Arrays:
    from scipy import sparse

    named = [
        *(choice.state for choice in choices),
        *(s for choice in choices for s in choice.chances),
    ]
    states = {name: i for i, name in enumerate(dict.fromkeys(named))}
    actions = {name: i for i, name in enumerate(dict.fromkeys(choice.action for choice in choices))}
    entries = [
        (float(p), i, states[s]) for i, c in enumerate(choices) for s, p in c.chances.items() if p
    ]
    chances, rows, columns = np.array(entries).reshape(-1, 3).T
    return Arrays(
        tuple(states),
        tuple(actions),
        np.array([states[choice.state] for choice in choices]),
        np.array([actions[choice.action] for choice in choices]),
        np.array([float(choice.payoff) for choice in choices]),
        sparse.csr_array(
            (chances, (rows.astype(int), columns.astype(int))), (len(choices), len(states))
        ),
        maximises,
    )


def only_for_a_queue(what: str) -> InputError:
    return InputError(f"{what} is for a queue, but the model is an MDP.")
