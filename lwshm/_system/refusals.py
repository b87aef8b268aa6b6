"""Telling a system call's failure from a signal handler's OSError, such as a TimeoutError."""


class _IgnoringRefusals:
    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        return isinstance(error, OSError) and error.errno is not None


ignoring_refusals = _IgnoringRefusals()  # in place of `suppress(OSError)`
