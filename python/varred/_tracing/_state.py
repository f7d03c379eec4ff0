"""Noticing that a model has changed its own data, or has used a generator that is not `rng`."""

import contextlib
import ctypes
import operator
import random
import threading
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

_MANY_CALLS = 1_000_003


class State:
    """The values that the places in a sandbox held at first."""

    def __init__(self) -> None:
        self._places: list[tuple[Any, Any, Any, Callable[..., Any], Callable[..., Any]]] = []
        self._tests: list[Callable[[], bool]] = []

    def watch_items(self, holder: Any, items: Mapping[Any, Any]) -> None:
        self._watch(holder, items, operator.getitem, operator.setitem)

    def watch_attributes(self, holder: Any, attributes: Mapping[str, Any]) -> None:
        kept = {k: v for k, v in attributes.items() if not hasattr(type(v), "__get__")}
        self._watch(holder, kept, getattr, setattr)

    def watch_container(self, holder: Any) -> None:
        def contents() -> list[Any]:
            return list(holder.values() if isinstance(holder, dict) else holder)

        before = contents()
        self._tests.append(
            lambda: len(holder) != len(before) or any(map(operator.is_not, contents(), before))
        )
        if isinstance(holder, dict | list) and len(holder) <= 64:
            self.watch_items(
                holder, holder if isinstance(holder, dict) else dict(enumerate(holder))
            )

    def watch_array(self, cells: Any) -> None:
        before = cells.tobytes()
        self._tests.append(lambda: cells.tobytes() != before)

    def watch_blindly(self) -> None:
        """Take it that something has changed which cannot be looked into."""
        self._tests.append(lambda: True)

    def _watch(self, holder: Any, values: Mapping[Any, Any], read: Any, write: Any) -> None:
        self._places += [(holder, key, value, read, write) for key, value in values.items()]

    def changed(self) -> bool:
        try:
            moved = any(read(holder, k) is not value for holder, k, value, read, _ in self._places)
        except (LookupError, AttributeError, ValueError):
            return True
        return moved or any(test() for test in self._tests)

    def age(self) -> None:
        """Move every counter on, as if the model had been called very many times."""
        for holder, key, value, read, write in self._places:
            with contextlib.suppress(LookupError, AttributeError, ValueError):
                now = read(holder, key)
                if type(now) is type(value) is int and now != value:
                    write(holder, key, now + _MANY_CALLS)


def _position(generator: Any) -> Any:
    if isinstance(generator, random.SystemRandom):
        return None
    if isinstance(generator, random.Random):
        return generator.getstate()
    bits = generator._bit_generator
    if type(bits) is np.random.MT19937:
        # Asking for `state` builds the 624 words one by one, which would slow every small estimate.
        return ctypes.string_at(bits.ctypes.state_address, 625 * 4)
    return repr(bits.state)


class Generators:
    """The global generators of NumPy and Python, and others, with their positions at first."""

    def __init__(self) -> None:
        self._watched: dict[int, tuple[str, Any, Any]] = {}
        self._add("np.random", np.random.rand.__self__)  # type: ignore[attr-defined]
        self._add("the random module", random.random.__self__)  # type: ignore[attr-defined]

    def _add(self, name: str, generator: Any) -> None:
        if id(generator) not in self._watched:
            self._watched[id(generator)] = name, generator, _position(generator)

    def watch(self, generator: Any) -> None:
        if not hasattr(generator, "_source"):
            self._add(f"a generator of its own, a {type(generator).__name__}", generator)

    def used(self, again: Callable[[], object]) -> str | None:
        """The name of one that the model has moved. `again` runs the model once more."""
        for name, generator, before in self._watched.values():
            if _position(generator) == before:
                continue
            if threading.active_count() == 1 or _is_moved_only_by(generator, again):
                return name
        return None


def _is_moved_only_by(generator: Any, work: Callable[[], object]) -> bool:
    """Another thread may be the one that draws, and then it does so while this one sleeps too."""
    for _ in range(3):
        before, start = _position(generator), time.perf_counter()
        work()
        after = _position(generator)
        time.sleep(2 * (time.perf_counter() - start) + 0.005)
        if after == before or _position(generator) != after:
            return False
    return True
