# No C types. It is compiled so that no signal handler runs between the lock and its block.
