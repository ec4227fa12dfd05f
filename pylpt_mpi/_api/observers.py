"""Observers: whatever looks at each step of a run, without changing it.

A run's outputs, its summary and its checkpoints are observers. They know nothing of each other, or
of the method that took the step.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from types import MappingProxyType

from pylpt_mpi._api.step import Step
from pylpt_mpi._evolution.stored import OBSERVER, Values


class Observer(ABC):
    """What it must remember across a restart, it keeps in `state`.

    A checkpoint holds the `state` as it was before the step that a restart will take again. So
    give it a new mapping after each step, and never change the old one. Its values are numbers,
    strings or small arrays that are the same on all ranks, or `Shared` fields.
    """

    state: Values = MappingProxyType({})

    @abstractmethod
    def see(self, step: Step) -> None:
        """Look at a step that has just been taken, and keep no reference to it. Collective."""


def watch(steps: Iterable[Step], observers: Sequence[Observer]) -> None:
    """Take every step, and show it to each observer in turn. Collective."""
    for step in steps:
        for observer in observers:
            observer.see(step)
        del step  # a series is large: let it go before the next is built


def states_of(observers: Sequence[Observer]) -> Values:
    """Their states, as the values of a checkpoint."""
    return {start + name: x for start, each in _named(observers) for name, x in each.state.items()}


def restore_states(observers: Sequence[Observer], values: Values) -> None:
    """What a checkpoint lacks keeps its first value."""
    for start, each in _named(observers):
        own = {key.removeprefix(start): x for key, x in values.items() if key.startswith(start)}
        each.state = {**each.state, **own}


def _named(observers: Sequence[Observer]) -> list[tuple[str, Observer]]:
    """Each with the start of its keys: its class, and its number among those of that class."""
    names = [type(each).__name__ for each in observers]
    return [(f"{OBSERVER}{x}.{names[:n].count(x)}.", observers[n]) for n, x in enumerate(names)]
