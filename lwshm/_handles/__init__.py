"""What all the lock objects share: nesting, `with`, `hold`, the notice of a death, and pickling.

Begin at `ownership`. It may use `_protocol` and the layers below that.
"""
