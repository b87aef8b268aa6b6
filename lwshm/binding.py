"""Cheaper binding of `__enter__` and `__exit__`. The portable build goes without."""


def quicken(kind: type) -> None:
    """Change nothing about the class but the cost of a `with` over one of its instances."""
