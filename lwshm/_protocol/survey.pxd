@cython.final
cdef class Participant:
    cdef uint64_t owner, tag
    cdef readonly uint64_t pid_field
    cdef readonly bint alive
    cdef readonly object seconds
    cdef object app_data

@cython.final
cdef class Parties:
    cdef readonly list holders, waiters, patient
    cdef dict modes
    cdef list entries

@cython.locals(slot_id=uint64_t)
cpdef dict by_lock(Slots slots, uint64_t key)
cdef Parties parties_of(dict found, uint64_t tag)
cdef add_holds(Slots slots, uint64_t slot_id, uint64_t key, dict found)
@cython.locals(entry=QueueEntry)
cdef add_waiters(Slots slots, uint64_t key, Parties parties)
@cython.locals(slot_id=uint64_t)
cdef add_taker(Slots slots, uint64_t key, Parties parties)
cdef bint has_entered(Slots slots, QueueEntry entry, Parties parties) except -1
cdef Participant as_participant(Slots slots, QueueEntry entry, bint alive)
@cython.locals(address=uint64_t, owner=uint64_t, wants=uint64_t, parties=Parties)
cdef add_if_patient(Slots slots, uint64_t slot_id, uint64_t key, dict found)
cdef object waited(Slots slots, uint64_t slot_id)
cpdef str mode_name(uint64_t tag)
