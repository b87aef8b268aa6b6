# No C types. It is compiled so that no signal handler runs between an open and its `try`.
