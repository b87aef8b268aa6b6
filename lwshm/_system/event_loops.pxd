cdef bint _HAS_TASK_TABLE

cdef object running_task()
cdef object awaiting_task()
cdef object cancellation()
