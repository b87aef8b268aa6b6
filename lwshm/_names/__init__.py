"""From a name, or from a file of the user's, to a place for lock words, and back.

It may use `_handles` and the layers below that.
"""
