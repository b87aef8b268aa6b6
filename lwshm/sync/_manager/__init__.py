"""A Manager whose locks, queues and pools survive the deaths of its clients.

It is the original's server, with the same proxies and the same messages. Its objects stay in the
server, so that a wait still ends when the Manager does. But they know whom each call is for.
"""
