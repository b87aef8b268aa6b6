"""The hash table that users get."""

from collections.abc import Callable, ItemsView, Iterator, MutableMapping, ValuesView
from typing import Any

from ._handles.location import Location
from ._structures import chains
from ._structures.chains import Chains
from ._system import machine

_NO_DEFAULT = object()


class TableMethods:
    """Apart from `HashTable`, since a compiled class cannot derive from an abstract one."""

    _chains: Chains

    def __len__(self) -> int:
        return self._chains.length()

    def __getitem__(self, key: bytes) -> bytes:
        value: bytes | None = self._chains.run(chains.get, self._chains.checked_key(key), None)
        if value is None:
            raise KeyError(key)
        return value

    def __setitem__(self, key: bytes, value: bytes) -> None:
        table = self._chains
        table.run(chains.put, table.checked_key(key), table.checked_value(value))

    def __delitem__(self, key: bytes) -> None:
        if self._chains.run(chains.pop, self._chains.checked_key(key), None) is None:
            raise KeyError(key)

    def __contains__(self, key: object) -> bool:
        return bool(self._chains.run(chains.contains, self._chains.checked_key(key), None))

    def __iter__(self) -> Iterator[bytes]:
        return walk(self, False)

    def get(self, key: bytes, default: Any = None) -> Any:
        """The key's value, or else the default."""
        value = self._chains.run(chains.get, self._chains.checked_key(key), None)
        return default if value is None else value

    def pop(self, key: bytes, default: Any = _NO_DEFAULT) -> Any:
        """Remove the key and give its value, in one step."""
        value = self._chains.run(chains.pop, self._chains.checked_key(key), None)
        if value is None and default is _NO_DEFAULT:
            raise KeyError(key)
        return default if value is None else value

    def popitem(self) -> tuple[bytes, bytes]:
        """Remove some key, and give it with its value, in one step."""
        item: tuple[bytes, bytes] | None = self._chains.run(chains.pop_any, None, None)
        if item is None:
            raise KeyError(f"{self._chains.title} is empty")
        return item

    def setdefault(self, key: bytes, default: Any = None) -> Any:
        """The key's value, which becomes `default` if it has none, in one step."""
        table = self._chains
        return table.run(chains.put_if_absent, table.checked_key(key), table.checked_value(default))

    def modify(self, key: bytes, f: Callable[[bytes | None], bytes]) -> bytes:
        """Store and give `f(old value or None)`, which runs once, under the bucket's lock."""
        if not callable(f):
            raise TypeError(f"f must be a function of the old value, not {type(f).__name__}")
        value: bytes = self._chains.run(chains.modify, self._chains.checked_key(key), f)
        return value

    def clear(self) -> None:
        """Remove the keys one by one. Any that are added meanwhile may stay."""
        for key in self:
            self._chains.run(chains.pop, key, None)

    def __repr__(self) -> str:
        return f"<lwshm {self._chains.title}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return self._chains.origin.reduce()


machine.seal(TableMethods, "get a table from a Segment's hash_table()")


class HashTable(TableMethods, MutableMapping[bytes, bytes]):
    """A mapping of bytes to bytes that processes share. Get one from a Segment."""

    def items(self) -> ItemsView[bytes, bytes]:
        """A view of the pairs, which copies a bucket at a time, so others may change the table."""
        return Items(self)

    def values(self) -> ValuesView[bytes]:
        """A view of the values, which copies a bucket at a time, as `items` does."""
        return Values(self)


def make_table(location: Location, sizes: int) -> HashTable:
    table = machine.blank(HashTable)
    table._chains = Chains(location, sizes)
    return table


# The usual views look each key up again, by when it may be gone.


class Items(ItemsView[bytes, bytes]):
    _mapping: HashTable

    def __iter__(self) -> Iterator[tuple[bytes, bytes]]:
        return walk(self._mapping, True)


class Values(ValuesView[bytes]):
    _mapping: HashTable

    def __iter__(self) -> Iterator[bytes]:
        return (value for _, value in walk(self._mapping, True))

    def __contains__(self, value: object) -> bool:
        return any(each == value for each in self)


def walk(table: TableMethods, with_values: bool) -> Iterator[Any]:
    if table is None:  # anyone can make a view, and Cython lets None pass for any class
        raise TypeError("get a view from a table's items() or values()")
    table._chains.source.scope.open_registry()  # now, and not at the first step
    return buckets_in_turn(table._chains, with_values)


def buckets_in_turn(table: Chains, with_values: bool) -> Iterator[Any]:
    """A key never changes its bucket, so none is seen twice."""
    bucket: int | None = 0
    while bucket is not None:
        contents, bucket = copy_next(table, bucket, with_values)
        yield from contents


def copy_next(table: Chains, bucket: int, with_values: bool) -> tuple[list[Any], int | None]:
    """What the next bucket in use has, and where to go on."""
    bucket = table.next_in_use(bucket)
    if bucket == table.capacity:
        return [], None
    if with_values:
        return table.run(chains.copy_items, bucket, None), bucket + 1
    return table.run(chains.copy_keys, bucket, None), bucket + 1
