cdef object running_task()
cdef object cancellation()
cdef object awaiting_task()
cdef inline share_app_data(Holder thread, Holder holder)
@cython.locals(holder=Holder)
cdef Holder current(Registry registry)
@cython.locals(holder=Holder)
cdef Holder current_for_a_moment(Registry registry)
@cython.locals(holder=Holder)
cdef Holder register(Registry registry, Holder thread, object task)

@cython.final
cdef class TaskExitHook:
    cdef object name, watch
    cdef dict holders

cdef dict _exit_hooks

@cython.locals(hook=TaskExitHook)
cdef TaskExitHook exit_hook_of(object task)
cdef Registry registry_of(Holder holder)
@cython.locals(thread=Holder)
cdef unregister_if_idle(Registry registry, Holder holder)
@cython.locals(holder=Holder)
cdef Holder acting(Holder thread, uint64_t key)
@cython.locals(holder=Holder, permits=uint64_t)
cdef bint is_in_the_way(Holder thread, uint64_t key, uint64_t state) except -1
cdef tuple calling_frames()
cdef bint is_wrapper(object frame) except -1
cdef begin_block(Holder holder, uint64_t key)
@cython.locals(thread=Holder, own=Holder, holder=Holder)
cdef Holder end_block(Registry registry, uint64_t key, bint closing)
cdef forget_last_block(Holder holder, uint64_t key)
@cython.locals(blocks=list, block=tuple, position=Py_ssize_t)
cdef bint forget_block(Holder holder, object key, object frame, Py_ssize_t wrapped) except -1
@cython.locals(blocks=list)
cdef forget_at(Holder holder, object key, Py_ssize_t position)
cdef bint follows_another_loop(Holder thread, object task) except -1
@cython.locals(holder=Holder)
cdef unregister_all(list holders)
cdef bint is_sole_block(Holder holder, uint64_t key) except -1
