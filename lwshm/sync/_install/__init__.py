"""`sync.install`: changing `multiprocessing` itself, for code that takes no context."""
