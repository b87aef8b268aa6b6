"""Storms of kills and of signal handlers, on real processes. See `python -m storm --help`.

To cover a new kind of lock, add a row to `kinds.KINDS`. To cover a new way of taking one, add a
function to `actions`, or to `forms` if a handler should interrupt it. A primitive that needs
checks of its own gets a play: see `programme`.
"""
