"""The one algorithm behind every kind of word: locking, queueing, hand-off and recovery.

Begin at `locking`. It may use `_words` and the layers below that.
"""
