"""Random generators that a model holds for itself, in a global, a closure or an attribute.

Every copy of such a model starts from the same state, so two workers would repeat each other's
draws, and a resumed run those in its log. A copy's generators are therefore seeded afresh.

That is done only once the copy has drawn from them, and the replication is then run again. A model
may build its fixed data from the generator on first use, and every copy must build the same.
"""

import collections
import gc
import os
import pickle
import random
import sys
from collections.abc import Iterable, Iterator
from types import CodeType, FrameType, FunctionType, ModuleType
from typing import Any

import numpy as np

from ocbas_gym.support.generators import global_generators

_MOST_OBJECTS = 50_000  # to look at, nearest first. A larger container is taken to be data
_SEARCHES = 1, 4, 16, 64, 256  # after these calls, since a model may create one as it goes
# Their code holds no generator but the global ones, and there is a great deal of it.
_LIBRARIES = sys.stdlib_module_names | {
    *("numpy", "scipy", "pandas", "matplotlib", "numba", "sklearn", "torch"),
    *("dask", "distributed", "_pytest", "ocbas_gym"),
}


class HeldGenerators:
    """Watches the generators that can be reached from `roots`: a simulator and its designs.

    It leaves the original simulator's alone. It counts as a copy once it is unpickled or forked.
    """

    def __init__(self, *roots: Any) -> None:
        self._roots = roots
        self._home = os.getpid()
        self._is_copy = False
        self._new_seeds = random.Random()
        self._calls = 0
        self._known: dict[int, Any] = {}
        self._undrawn: list[tuple[Any, Any]] = []  # each with its state

    def __reduce__(self) -> tuple[Any, ...]:
        return HeldGenerators, (), {"_roots": self._roots, "_is_copy": True}

    def identify(self, name: str | None) -> None:
        """Say which copy this is, so that its new seeds are repeatable. None is the original."""
        self._is_copy = name is not None
        self._new_seeds.seed(name)

    def seed_all_afresh(self) -> None:
        """Reseed every generator now, since its first draw may be what crashed the previous
        worker."""
        for generator in _generators(self._roots):
            self._known[id(generator)] = generator
            _seed(generator, self._new_seeds.getrandbits(63))

    def before_call(self) -> None:
        if self._calls:
            return
        if self._home != os.getpid():
            self._is_copy = True
            self._new_seeds.seed()
        if self._is_copy:
            self._watch_new(None)

    def repeated_another(self, given: np.random.Generator) -> bool:
        """Return whether the last call, whose rng was `given`, may have repeated another copy's
        draws."""
        if not self._is_copy:
            return False
        self._calls += 1
        drawn = [each for each, state in self._undrawn if _state(each) != state]
        for generator in drawn:
            _seed(generator, self._new_seeds.getrandbits(63))
        if drawn:
            self._undrawn = [(each, state) for each, state in self._undrawn if each not in drawn]
        created = self._calls in _SEARCHES and self._watch_new(given)
        return bool(drawn) or (created and self._calls == 1)

    def _watch_new(self, given: np.random.Generator | None) -> bool:
        """Start watching any generators that are new. Return whether there were any."""
        new = [each for each in _generators(self._roots) if id(each) not in self._known]
        new = [each for each in new if given is None or not _comes_from(each, given)]
        self._known |= {id(each): each for each in new}
        self._undrawn += [(each, _state(each)) for each in new]
        return bool(new)


def _generators(roots: Iterable[Any]) -> Iterator[Any]:
    """Yield the reachable generators, apart from the global ones that every replication seeds."""
    kinds: tuple[type, ...] = (np.random.BitGenerator, np.random.SeedSequence, random.Random)
    queue = collections.deque(roots)
    if torch := sys.modules.get("torch"):
        kinds += (torch.Generator,)
        queue.append(torch.default_generator)
    seen = set(global_generators())
    while queue and len(seen) < _MOST_OBJECTS:
        thing = queue.popleft()
        if id(thing) in seen:
            continue
        seen.add(id(thing))
        if not issubclass(type(thing), kinds):
            queue.extend(_parts(thing))
        elif not isinstance(thing, random.SystemRandom):
            yield thing


def _parts(thing: Any) -> Iterable[Any]:
    """Return what `thing` holds or, if it is a function, what its code refers to."""
    kind = type(thing)
    if issubclass(kind, np.random.Generator):
        return [thing.bit_generator]
    if issubclass(kind, ModuleType | FrameType):
        return ()
    if kind is FunctionType:
        own = thing.__closure__, thing.__defaults__, thing.__kwdefaults__, thing.__dict__
        return own if _is_library(thing.__globals__.get("__name__")) else (*own, *_named(thing))
    if issubclass(kind, type):
        return () if _is_library(thing.__module__) else (*vars(thing).values(), *thing.__bases__)
    if kind in (list, tuple, dict, set) and len(thing) > _MOST_OBJECTS:
        return ()
    return [part for part in gc.get_referents(thing) if _may_hold(part)]


def _may_hold(thing: Any) -> bool:
    return not issubclass(type(thing), int | float | str | bytes | np.ndarray | np.generic)


def _is_library(module: Any) -> bool:
    return module != "__main__" and str(module).partition(".")[0] in _LIBRARIES


def _named(function: FunctionType) -> Iterator[Any]:
    """Yield the globals that a function refers to, and those inside modules, as in `model.rng`."""
    names = set(_names_in(function.__code__))
    imported = [sys.modules[name] for name in sorted(names) if name in sys.modules]
    scopes = [function.__globals__, *(vars(m) for m in imported if _is_own_module(m))]
    for scope in scopes:
        for name in sorted(names & scope.keys()):
            thing = scope[name]
            if not _is_own_module(thing):
                yield thing
            elif all(vars(thing) is not other for other in scopes):
                scopes.append(vars(thing))


def _is_own_module(thing: Any) -> bool:
    return type(thing) is ModuleType and not _is_library(thing.__name__)


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _comes_from(generator: Any, given: np.random.Generator) -> bool:
    """Return whether it is a replication's own generator, or was spawned from that."""
    entropy = getattr(getattr(generator, "seed_seq", generator), "entropy", None)
    return entropy is getattr(given.bit_generator.seed_seq, "entropy", ())


def _state(generator: Any) -> Any:
    if isinstance(generator, random.Random):
        return generator.getstate()
    if isinstance(generator, np.random.BitGenerator):
        return pickle.dumps((generator.state, getattr(generator.seed_seq, "n_children_spawned", 0)))
    if isinstance(generator, np.random.SeedSequence):
        return generator.n_children_spawned
    return generator.get_state().numpy().tobytes()


def _seed(generator: Any, seed: int) -> None:
    if isinstance(generator, random.Random):
        generator.seed(seed)
    elif isinstance(generator, np.random.BitGenerator | np.random.SeedSequence):
        kind: Any = type(generator)
        kind.__init__(generator, seed)  # which sets both its state and what it will spawn
    else:
        generator.manual_seed(seed)
