"""Lock words, with a module for each kind. Each gives its states as pure functions.

It may use `_holders` and the layers below that.
"""
