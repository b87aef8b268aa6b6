# No C types. It is compiled so that no signal handler runs in it.
