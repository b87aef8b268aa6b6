# No C types. It is compiled so that no bytecode, and so no signal handler, runs in a lock operation.
