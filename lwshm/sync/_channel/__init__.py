"""The channel under queues and pools: messages that arrive whole or not at all, without a lock.

A sender copies a message into its own ring in shared memory, and then writes an 8-byte token to a
pipe. The kernel moves a token whole, so that write is the one moment at which the message is sent.
docs/internals/channels.md tells the rest.
"""
