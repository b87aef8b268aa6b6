"""A parent of release 0.2.0 starts its pool's workers at this name."""

from ._pools.worker import work

__all__ = ["work"]
