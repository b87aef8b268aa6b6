"""What every lock object has: a word, a name, who holds and awaits it, and pickling."""

from collections.abc import Mapping
from typing import Any

from .._history import grids, texts
from .._history.storage import History
from .._holders.holder import Holder
from .._holders.holds import Hold
from .._holders.scope import Scope
from .._memory import layout
from .._protocol import locking, steps, survey
from .._protocol.party import Party
from .._slots.slots import MANY_SLOTS
from .._system import machine
from .._words.options import Origin, reopen
from .._words.word import Algorithm, Attributes, Word
from ..errors import LockTimeoutError, NotOwnerError

LOOK_LIFE = 20_000_000  # some tens of times what a look at 4,096 busy slots takes
KIND_NAMES = {
    layout.KIND_MUTEX: "mutex",
    layout.KIND_MUTEX_2: "mutex",
    layout.KIND_MUTEX_1: "mutex",
    layout.KIND_RWLOCK: "rwlock",
    layout.KIND_CONDITION: "condition",
    layout.KIND_SEMAPHORE: "semaphore",
    layout.KIND_MONITOR: "monitor",
    layout.KIND_EVENT: "event",
    layout.KIND_BARRIER: "barrier",
    layout.KIND_PROCESS_LOCK: "sync lock",
}


class Source(Attributes):
    """A run of lock words, from which handles are made."""

    def __init__(
        self,
        origin: Origin,
        scope: Scope,
        algorithm: Algorithm,
        address: int,
        key: int,
        stride: int = 0,  # 0 for a single lock
    ) -> None:
        Attributes.__init__(self, scope, algorithm, origin.options)
        self.origin = origin
        self.address = address
        self.key = key
        self.stride = stride
        self.is_family = stride != 0
        self.path = b""  # of its file, as the history has it
        self.path_number = 0


class Handle(Word):
    mode: int
    # If its source is a prototype's, what that lacks: the Segment or Region, and the options given.
    maker: object
    given: Mapping[str, Any] | None
    # Of a copy, since its prototype may be another name's; or a keyed lock, which can say its own.
    asked_name: Any

    def holders(self) -> list[Party]:
        """The live threads and tasks that hold it, in any mode."""
        return [
            participant.party() for participant in parties_of(self).holders if participant.alive
        ]

    def waiters(self) -> list[Party]:
        """The live threads and tasks in the queue, oldest first."""
        return [
            participant.party() for participant in parties_of(self).waiters if participant.alive
        ]

    @property
    def nbytes(self) -> int:
        """The size of its word in shared memory."""
        return self.size

    def __repr__(self) -> str:
        return f"<lwshm {title(self)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return reduction(self, side_of(self))

    def _copy(
        self, maker: object, given: Mapping[str, Any] | None, name: str | None, shift: int
    ) -> "Handle":
        """For a word that lies this many bytes further on."""
        copy = machine.blank(type(self))
        copy_fields(copy, self, maker, given, shift)
        copy.asked_name = name
        return copy

    def _unlock(self, holder: Holder, hold: Hold) -> None:
        locking.unlock(self, holder, hold)

    def _leave_at_once(self, holder: Holder) -> bool:
        """A task's fast path."""
        return machine.NATIVE and steps.leave_as(self, holder.holds, self.mode)

    def _group(self, history: History) -> int:
        source = source_of(self)
        if not layout.region_of(self.key):
            return source.key if source.is_family else self.key
        if not source.path_number:
            source.path = texts.encoded(family_name(self), layout.PATH_SIZE - 8)
            source.path_number = texts.number_of(source.path)
        history.paths.put(source.path, source.path_number)
        return layout.file_group(source.path_number)

    def _suffix(self, history: History) -> str:
        if layout.region_of(self.key):
            grid = grids.widest(grids.current(history), self.key)
            if grid is not None:
                return f"[{grid.index_of(self.key)}]"
        elif not self._alias():
            return ""
        return name_of(self).removeprefix(family_name(self))

    def _caption(self, history: History) -> str:
        suffix = self._suffix(history)
        if suffix:
            return family_name(self) + suffix
        return "" if self.asked_name is None else name_of(self)

    def _become_prototypical(self, given: Mapping[str, Any]) -> None:
        source = source_of(self)
        self.maker, self.given = source.origin.maker, given
        options = source.origin.options.without_repair()
        source.origin = source.origin.__replace__(maker=None, options=options)

    def _set_timing(self, patience: int, spin: int) -> None:
        """For a new copy, which then has a source of its own."""
        source = source_of(self)
        source = Source(source.origin, source.scope, source.algorithm, source.address, source.key)
        source.patience, source.spin = patience, spin
        self.attrs = source


def bind(handle: Handle, source: Source, position: int, mode: int) -> None:
    handle.address = source.address + position * source.stride
    handle.size = source.algorithm.size
    handle.key = layout.key_plus(source.key, position * source.stride)
    handle.attrs = source
    handle.mode = mode
    handle.maker = handle.given = handle.asked_name = None
    handle.holds = handle.reported_at = 0


def bind_like(
    handle: Handle, model: Handle, maker: object, given: Mapping[str, Any] | None, shift: int
) -> None:
    copy_fields(handle, model, maker, given, shift)
    handle.asked_name = model.asked_name


def copy_fields(
    handle: Handle, model: Handle, maker: object, given: Mapping[str, Any] | None, shift: int
) -> None:
    """All but the name."""
    handle.address, handle.size = model.address + shift, model.size
    handle.key = layout.key_plus(model.key, shift)
    handle.attrs, handle.mode = model.attrs, model.mode
    handle.maker, handle.given = maker, given
    handle.holds = handle.reported_at = 0


def prototype_of(made: Handle, given: Mapping[str, Any]) -> Handle:
    made._become_prototypical(given)
    return made._copy(None, None, None, 0)


def handle_at(source: Source, position: int, mode: int) -> Handle:
    handle = machine.blank(Handle)
    bind(handle, source, position, mode)
    return handle


def member_of(source: Source, key: int, name: str) -> Handle:
    """One at the source's address, whose waits and deaths add up under the source's key."""
    handle = handle_at(source, 0, layout.WRITE)
    handle.key, handle.asked_name, source.is_family = key, name, True
    return handle


def source_of(handle: Handle) -> Source:
    return handle.attrs  # type: ignore[return-value]


def index_of(handle: Handle) -> int | None:
    source = source_of(handle)
    return (handle.address - source.address) // source.stride if source.stride else None


def state_of(handle: Handle) -> int:
    """For a caller with no hold to keep the word's memory mapped."""
    memory = handle.attrs.scope.borrow()
    state = layout.state_of(handle.load())
    del memory
    return state


def parties_of(handle: Handle) -> survey.Parties:
    slots = handle.attrs.scope.open_registry().slots
    return survey.by_lock(slots, handle.key).get(handle.key) or survey.Parties()


def name_of(handle: Handle) -> str:
    name = handle.asked_name
    if name is not None:
        return name if isinstance(name, str) else str(name._name())
    source = source_of(handle)
    return source.origin.name_of(index_of(handle) if source.stride else shift_of(handle) or None)


def family_name(handle: Handle) -> str:
    """The path of its file, or the name of its table of keys."""
    if not layout.region_of(handle.key):
        return source_of(handle).origin.name_of(None)
    name = name_of(handle)
    return name.rpartition("[" if name.endswith("]") else "+")[0]


def base_of(handle: Handle) -> int:
    """The address that its file's start has, or would have, in the mapping that it uses."""
    return handle.address - layout.offset_of(handle.key)


def shift_of(handle: Handle) -> int:
    """Of a single lock, from the prototype that it is a copy of."""
    return handle.address - source_of(handle).address


def repair_of(handle: Handle) -> Any:
    if handle.given is not None:
        return handle.given.get("on_owner_death")
    return source_of(handle).origin.options.on_owner_death


def reduction(handle: Handle, side: str | None) -> tuple[Any, ...]:
    origin = source_of(handle).origin
    if handle.given is None:
        return origin.reduce(index_of(handle), side)
    where: Any = origin.arguments[0]
    if handle.asked_name is not None:
        where = handle.asked_name
    elif shift_of(handle):
        where += shift_of(handle)
    arguments = (where, *origin.arguments[1:])
    return reopen, (handle.maker, origin.method, arguments, handle.given, None, side)


def side_of(handle: Handle) -> str | None:
    if layout.kind_of(handle.key) != layout.KIND_RWLOCK:
        return None
    return "reader" if handle.mode == layout.READ else "writer"


def title(handle: Handle) -> str:
    whole, side = f"{KIND_NAMES[layout.kind_of(handle.key)]} {name_of(handle)!r}", side_of(handle)
    return whole if side is None else f"{whole} ({side})"


def not_owner(handle: Handle) -> NotOwnerError:
    return NotOwnerError(
        f"this thread does not hold {title(handle)}, which is {held_by(handle)}; "
        "acquire it in this thread first. For a block that may end in another thread or task than "
        "it began in, use hold(detached=True)"
    )


def timed_out(handle: Handle, timeout: int) -> LockTimeoutError:
    if layout.kind_of(handle.key) == layout.KIND_SEMAPHORE:
        problem = f"had no free permit within {timeout / 1e9:g} s; those lent are"
    else:
        problem = f"was not free within {timeout / 1e9:g} s: it is"
    return LockTimeoutError(
        f"{title(handle)} {problem} {held_by(handle)}. Allow more time, or see `lwshm show`"
    )


def held_by(handle: Handle) -> str:
    """Thousands of tasks may time out at once, so for a moment one look serves them all."""
    state, now, last = state_of(handle), machine.now(), handle.attrs.named_holders
    if last is not None and last[:2] == (handle.key, state) and now < last[2]:
        return last[3]
    pids = sorted({party.pid for party in handle.holders()})
    text = "held by pid " + ", ".join(map(str, pids)) if pids else "held by nobody now"
    if handle.attrs.scope.open_registry().slots.used() > MANY_SLOTS:
        handle.attrs.named_holders = handle.key, state, machine.now() + LOOK_LIFE, text
    return text
