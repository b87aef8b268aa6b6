"""What a segment remembers for the command: how long, where in the code, and what has happened.

No lock depends on any of it. It takes no lock either, so nobody's stop or death can wedge it.
It may use `_memory` and `_system`.
"""
