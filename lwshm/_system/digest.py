"""The 64-bit digest that the format uses for names, keys and file handles."""

try:
    from _blake2 import blake2b  # what `hashlib` gives, without loading OpenSSL for the rest
except ImportError:
    from hashlib import blake2b


def digest(data: bytes) -> int:
    return int.from_bytes(blake2b(data, digest_size=8).digest(), "little")
