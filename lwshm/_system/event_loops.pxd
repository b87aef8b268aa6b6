cdef bint _IS_BEFORE_3_12
cdef dict _task_table

cdef object running_task()
cdef dict find_task_table(object asyncio)
cdef object task_in(dict table)
cdef object awaiting_task()
cdef object loop_of(object task)
cdef call_when_done(object task, object callback)
cdef object cancellation()
