"""A key as text, between the brackets of a lock's name, and back.

A str stands bare, unless it could then be read as anything else.
"""

from .._memory import layout

_QUOTES = "'", '"', "b'", 'b"'
_CUT = "...#"  # after the start of a long key, and before the start of its digest


def spelling_of(header: int, data: bytes) -> str:
    form = layout.form_in(header)
    if form & layout.KEY_IS_LONG:
        start, digest = data[: layout.KEY_PREFIX], data[layout.KEY_PREFIX :]
        form ^= layout.KEY_IS_LONG
        is_bytes = form == layout.KEY_BYTES
        text = repr(start) if is_bytes else "0x" * (form == layout.KEY_INT) + _text_of(start)
        return f"{text}{_CUT}{digest[:4].hex()}"
    if form == layout.KEY_BYTES:
        return repr(data)
    text = _text_of(data)
    if form == layout.KEY_INT:
        try:
            return str(int(text, 16))
        except ValueError:  # the entry is being rewritten
            return text
    is_odd = _is_integer(text) or text.startswith(_QUOTES) or _is_cut(text)
    return repr(text) if is_odd or not text.isprintable() else text


def key_spelled(text: str) -> str | bytes | int:
    """Raises ValueError for a long key's start alone, or a quote that begins no literal."""
    if _is_cut(text):
        raise ValueError("that is only the start of a long key; give all of it")
    if _is_integer(text):
        return int(text)
    if not text.startswith(_QUOTES):
        return text
    import ast  # only now: it is slow to load, and only the command asks

    try:
        key = ast.literal_eval(text)
    except (SyntaxError, ValueError, TypeError, MemoryError, RecursionError):
        key = None
    if not isinstance(key, str | bytes):
        raise ValueError("a key that begins with a quote must be one str or bytes, as in Python")
    return key


def _text_of(data: bytes) -> str:
    try:
        return data.decode("utf-8", "surrogatepass")
    except UnicodeDecodeError:  # it is cut in the middle of a character
        return data.decode("utf-8", "ignore")


def _is_cut(text: str) -> bool:
    return text[-12:-8] == _CUT and not text[-8:].strip("0123456789abcdef")


def _is_integer(text: str) -> bool:
    digits = text.removeprefix("-")
    return text == "0" or (digits.isascii() and digits.isdigit() and digits[0] != "0")
