"""A key, in the form in which a table stores and hashes it."""

import operator
from _blake2 import blake2b
from typing import Any

from .._memory import layout
from .._names.key_spelling import spelling_of
from .._system import machine


class StoredKey:
    given: Any  # as a plain str, bytes or int
    header: int
    data: bytes
    hashed: int


def store(key: StoredKey, given: Any, seed: int) -> None:
    if type(given) is not str and type(given) is not bytes and type(given) is not int:
        given = plain(given)
    if type(given) is str:
        form, text = layout.KEY_STR, given
        try:
            data = text.encode("utf-8")  # compiled, much quicker with no handler to name
        except UnicodeEncodeError:
            data = text.encode("utf-8", "surrogatepass")
    elif type(given) is bytes:
        form, data = layout.KEY_BYTES, given
    else:
        form, data = layout.KEY_INT, b"%x" % given
    if len(data) > layout.KEY_ROOM:
        form |= layout.KEY_IS_LONG
        digest = blake2b(data, digest_size=layout.KEY_ROOM - layout.KEY_PREFIX).digest()
        data = data[: layout.KEY_PREFIX] + digest
    key.given, key.data, key.hashed = given, data, hash_of(form, data, seed)
    key.header = layout.make_key_header(form, len(data))


def hash_of(form: int, data: bytes, seed: int) -> int:
    hashed = layout.digest_with(seed, form)
    for byte in data:
        hashed = layout.digest_with(hashed, byte)
    return layout.mixed(layout.mixed(hashed))


def alias_of(key: StoredKey) -> int:
    """Each table has a seed of its own. Exclusion never rests on this, only whose block ends."""
    return key.hashed | 1


def spelled(given: Any) -> str:
    """As in the name of its lock."""
    key = machine.blank(StoredKey)
    store(key, given, 0)
    return spelling_of(key.header, key.data)


def store_like(key: StoredKey, model: StoredKey) -> None:
    key.given, key.header, key.data, key.hashed = (
        model.given,
        model.header,
        model.data,
        model.hashed,
    )


def plain(given: Any) -> Any:
    if isinstance(given, str):
        return str.__str__(given)
    if isinstance(given, (bytes, bytearray)):
        return bytes(memoryview(given))
    if hasattr(given, "__index__"):
        return int.__add__(operator.index(given), 0)  # which makes a plain int of a bool
    raise TypeError(
        f"a key must be str, bytes or int, not {type(given).__name__}. Make a str of it, or "
        "to hold several, pass *keys"
    )
