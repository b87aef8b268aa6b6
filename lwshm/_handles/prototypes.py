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
from .._system import machine
from .._words.options import is_coroutine_function
from . import handle
from .handle import Handle

Made = TypeVar("Made", bound=Handle)

MOST_NAMES = 16_384  # in all, at about 1 KB each
MOST_RECIPES = 32  # for each method
REPAIR = object()  # stands for any `on_owner_death`


class Recipe:
    """The prototypes that one method has made with one set of options."""

    def __init__(self, method: str, given: Mapping[str, Any]) -> None:
        self.method = method
        self.names = tuple(given)
        self.values = tuple([REPAIR if name == "on_owner_death" else given[name] for name in given])
        self.by_name: dict[str, Handle] = {}
        self.anywhere: Handle | None = None  # in a region, one serves for every offset
        self.width = 0  # its bytes

    def matches(self, given: Mapping[str, Any]) -> bool:
        if len(given) != len(self.names):
            return False
        if not given:
            return True
        position = 0
        for name, value in given.items():
            own_name, own = self.names[position], self.values[position]
            if name is not own_name and name != own_name:
                return False
            if own is REPAIR:
                if not machine.is_plain_function(value) and not is_repair(value):
                    return False
            elif value is not own and (type(value) is not type(own) or value != own):
                return False
            position += 1  # noqa: SIM113 (compiled, `enumerate` would make the pairs)
        return True


def is_repair(value: object) -> bool:
    return value is None or (callable(value) and not is_coroutine_function(value))


class Prototypes:
    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self.recipes: dict[str, list[Recipe]] = {}  # by method
        self.latest: Recipe | None = None

    def clear(self) -> None:
        self.recipes, self.latest = {}, None

    def find(self, method: str, given: Mapping[str, Any]) -> Recipe | None:
        if self.scope.registry is None:
            return None
        recipe = self.latest
        if recipe is not None and recipe.method is method and recipe.matches(given):
            return recipe
        for recipe in self.recipes.get(method, ()):
            if recipe.matches(given):
                self.latest = recipe
                return recipe
        return None

    def recipe_for(self, method: str, given: Mapping[str, Any]) -> Recipe | None:
        """None if it would have to keep an object of the user's."""
        recipe = self.find(method, given)
        if recipe is None:
            recipe = Recipe(method, given)
            for value in recipe.values:
                if value is not REPAIR and type(value) not in (bool, int, float, str):
                    return None
            self.recipes[method] = [*self.recipes.get(method, [])[1 - MOST_RECIPES :], recipe]
        return recipe


class NamedPrototypes(Prototypes):
    def __init__(self, scope: Scope) -> None:
        Prototypes.__init__(self, scope)
        self.count = 0

    def copy(self, maker: object, method: str, name: object, given: Mapping[str, Any]) -> Any:
        """None unless the same call has been made before."""
        recipe = self.find(method, given) if type(name) is str else None
        prototype = None if recipe is None else recipe.by_name.get(name)  # type: ignore[call-overload]
        return None if prototype is None else prototype._copy(maker, given, 0)

    def keep(self, method: str, name: str, given: Mapping[str, Any], made: Made) -> Made:
        if self.count >= MOST_NAMES:
            self.clear()
            self.count = 0
        recipe = self.recipe_for(method, given) if type(name) is str else None
        if recipe is not None:
            recipe.by_name[name] = handle.prototype_of(made, given)
            self.count += 1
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
        recipe = self.find(method, given)
        if recipe is None or recipe.anywhere is None:
            return None
        if type(where) is not int:  # such as NumPy's
            if type(where) is bool or not hasattr(where, "__index__"):
                return None
            where = operator.index(where)
        try:
            offset = where
        except OverflowError:  # compiled, `offset` is a C integer
            return None
        address, width = self.address + offset, recipe.width
        if not 0 <= offset <= self.size - width or address & (width - 1):
            return None
        if self.stride and offset % self.stride + width > self.item_size:
            return None
        if self.is_suspect and not self.has_plain_words(recipe.anywhere, address, width):
            return None
        return recipe.anywhere._copy(maker, given, address - recipe.anywhere.address)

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
        recipe = self.recipe_for(method, given)
        if recipe is not None:
            recipe.width = made.nbytes
            recipe.anywhere = handle.prototype_of(made, given)
        return made
