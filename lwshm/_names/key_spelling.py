"""A key as text, between the brackets of a lock's name, and back.

A str stands bare, unless it would then be read as an int or as a quoted key.
"""

from .._memory import layout

_QUOTES = "'", '"', "b'", 'b"'


def spelling_of(header: int, data: bytes) -> str:
    form = layout.form_in(header)
    if form & layout.KEY_IS_LONG:  # only its start is known
        start = data[: layout.KEY_PREFIX]
        if form ^ layout.KEY_IS_LONG == layout.KEY_BYTES:
            return f"{start!r}..."
        return f"{'0x' * (form ^ layout.KEY_IS_LONG == layout.KEY_INT)}{_text_of(start)}..."
    if form == layout.KEY_BYTES:
        return repr(data)
    text = _text_of(data)
    if form == layout.KEY_INT:
        try:
            return str(int(text, 16))
        except ValueError:  # the entry is being rewritten
            return text
    return repr(text) if _is_integer(text) or text.startswith(_QUOTES) else text


def key_spelled(text: str) -> str | bytes | int:
    """Raises ValueError if it begins with a quote, and is no literal."""
    if _is_integer(text):
        return int(text)
    if not text.startswith(_QUOTES):
        return text
    import ast  # only now: it is slow to load, and only the command asks

    try:
        key = ast.literal_eval(text)
    except (SyntaxError, ValueError):
        key = None
    if not isinstance(key, str | bytes):
        raise ValueError("a key that begins with a quote must be one str or bytes, as in Python")
    return key


def _text_of(data: bytes) -> str:
    try:
        return data.decode("utf-8", "surrogatepass")
    except UnicodeDecodeError:  # it is cut in the middle of a character
        return data.decode("utf-8", "ignore")


def _is_integer(text: str) -> bool:
    digits = text.removeprefix("-")
    return text == "0" or (digits.isascii() and digits.isdigit() and digits[0] != "0")
