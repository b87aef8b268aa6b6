"""What makes asking again for a lock by name, or for any by offset, as cheap as taking it.

The first call goes the whole way, and leaves a prototype, of which later calls get copies. Only a
copy refers to its Segment or Region and to the user's `on_owner_death`, so a prototype keeps
neither alive. Whatever is unusual or wrong about a call sends it the whole way too.
"""

import operator
from collections.abc import Mapping
from typing import Any, TypeVar

from .._holders.scope import Scope
from .._memory import layout
from .._memory.arena import Arena
from .._system import machine
from . import handle
from .handle import Handle
from .signatures import Signature

Made = TypeVar("Made", bound=Handle)

# A prototype's copies share what their waiters learn about spinning, so each of the first names has
# one to itself, at about 1 KB. The rest share one, as the locks of an array or a region do.
OWN_PROTOTYPES = 1024


class Prototypes:
    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self.signatures: dict[str, list[Signature]] = {}  # by method
        self.latest: Signature | None = None

    def clear(self) -> None:
        self.signatures, self.latest = {}, None

    def find(self, method: str, given: Mapping[str, Any]) -> Signature | None:
        if self.scope.registry is None:
            return None
        signature = self.latest
        if signature is not None and signature.method is method and signature.matches(given):
            return signature
        for signature in self.signatures.get(method, ()):
            if signature.matches(given):
                self.latest = signature
                return signature
        return None

    def signature_for(self, method: str, given: Mapping[str, Any]) -> Signature | None:
        """None if it would have to keep an object of the user's."""
        signature = self.find(method, given)
        if signature is None:
            signature = Signature(method, given)
            if signature.has_users_object():
                return None
            self.signatures.setdefault(method, []).append(signature)
        return signature


class NamedPrototypes(Prototypes):
    """A name never moves and is never freed, so nothing here goes stale or needs a limit."""

    def __init__(self, scope: Scope, arena: Arena) -> None:
        Prototypes.__init__(self, scope)
        self.arena: Arena | None = arena
        self.own_count = 0

    def clear(self) -> None:
        Prototypes.clear(self)
        self.arena = None

    def copy(self, maker: object, method: str, name: Any, given: Mapping[str, Any]) -> Any:
        """None unless the same call has been made before."""
        signature = self.find(method, given) if type(name) is str else None
        if signature is None:
            return None
        known: Any = signature.by_name.get(name)
        if known is None:
            return None
        if type(known) is int:
            prototype, offset = signature.anywhere, known
            if prototype is None or not self.reaches_all(prototype):
                return None
        else:
            prototype = known
            offset = layout.offset_of(prototype.key)
        if signature.has_patience or signature.has_spin:
            prototype = signature.timed_as(prototype, given)
        start = layout.offset_of(prototype.key)
        return prototype._copy(maker, given, name, offset - start)

    def reaches_all(self, prototype: Handle) -> bool:
        """A segment that grows is mapped afresh, and its older mappings lack the newer names."""
        arena = self.arena
        return arena is not None and handle.base_of(prototype) == arena.base

    def keep(self, method: str, name: str, given: Mapping[str, Any], made: Made) -> Made:
        signature = self.signature_for(method, given) if type(name) is str else None
        if signature is None or isinstance(signature.by_name.get(name), Handle):
            return made
        if self.own_count < OWN_PROTOTYPES:
            self.own_count += 1
            signature.by_name[name] = handle.prototype_of(made, given)
        else:
            signature.by_name[name] = layout.offset_of(made.key)
            if signature.anywhere is None or not self.reaches_all(signature.anywhere):
                signature.anywhere = handle.prototype_of(made, given)
        return made


class PlacedPrototypes(Prototypes):
    """`stride` and `item_size` are 0 unless other data lies between the region's items."""

    def __init__(
        self, scope: Scope, address: int, size: int, stride: int, item_size: int, is_suspect: bool
    ) -> None:
        Prototypes.__init__(self, scope)
        self.address, self.size, self.stride, self.item_size = address, size, stride, item_size
        self.is_suspect = is_suspect  # its file may have been overwritten

    def copy(self, maker: object, method: str, where: Any, given: Mapping[str, Any]) -> Any:
        """None unless the same call has been made before, and this offset is plainly right."""
        signature = self.find(method, given)
        if signature is None or signature.anywhere is None:
            return None
        if type(where) is not int:  # such as NumPy's
            if type(where) is bool or not hasattr(where, "__index__"):
                return None
            where = operator.index(where)
        try:
            offset = where
        except OverflowError:  # compiled, `offset` is a C integer
            return None
        address, width = self.address + offset, signature.width
        if not 0 <= offset <= self.size - width or address & (width - 1):
            return None
        if self.stride and offset % self.stride + width > self.item_size:
            return None
        prototype = signature.anywhere
        if self.is_suspect and not self.has_plain_words(prototype, address, width):
            return None
        if signature.has_patience or signature.has_spin:
            prototype = signature.timed_as(prototype, given)
        return prototype._copy(maker, given, None, address - prototype.address)

    def has_plain_words(self, prototype: Handle, address: int, width: int) -> bool:
        if prototype.size != layout.WORD_SIZE:  # only those can show it
            return True
        memory, capacity = self.scope.borrow(), self.scope.open_registry().slots.capacity
        for position in range(width // 4):
            value = machine.load(address + 4 * position, layout.WORD_SIZE)
            if capacity < layout.state_of(value) < layout.WRITER:
                return False
            if capacity < layout.tail_of(value) < layout.PARKED:
                return False
        del memory
        return True

    def keep(self, method: str, given: Mapping[str, Any], made: Made) -> Made:
        signature = self.signature_for(method, given)
        if signature is not None:
            signature.width = made.nbytes
            signature.anywhere = handle.prototype_of(made, given)
        return made
