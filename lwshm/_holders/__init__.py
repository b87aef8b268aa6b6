"""Who holds locks in this process: a module for each kind of holder, and the registry of them all.

It may use `_slots` and the layers below that.
"""
