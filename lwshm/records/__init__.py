"""Transactions on mapped data: a lock for each record, and an undo log that any survivor can apply.

It may use `_structures` and the layers below that.
"""
