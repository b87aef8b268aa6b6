"""The table of slots: whose each is, which processes live, and what the slots say of a lock.

It may use `_history`, `_memory` and `_system`.
"""
