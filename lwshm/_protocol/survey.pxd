@cython.final
cdef class Participant:
    cdef uint64_t owner, tag
    cdef readonly uint64_t pid_field, site
    cdef readonly bint alive, is_handed
    cdef readonly object seconds, held_seconds, task
    cdef object app_data

@cython.final
cdef class Parties:
    cdef readonly list holders, waiters, patient
    cdef dict modes
    cdef list entries

@cython.locals(slot_id=uint64_t)
cpdef dict by_lock(Slots slots, uint64_t key)
@cython.locals(slot_id=uint64_t)
cpdef dict of_awaited_locks(Slots slots)
cdef Parties parties_of(dict found, uint64_t tag)
@cython.locals(sheet=Sheet, positions=list, holder=Participant)
cdef add_holds(Slots slots, uint64_t slot_id, uint64_t key, dict found)
@cython.locals(stamp=uint64_t, key=uint64_t)
cdef add_stamp(Slots slots, Participant holder, Sheet sheet, uint64_t position)
@cython.locals(entry=QueueEntry, holder=Participant)
cdef add_waiters(Slots slots, uint64_t key, Parties parties)
@cython.locals(slot_id=uint64_t, process=uint64_t, taker=uint64_t, holder=Participant)
cdef add_taker(Slots slots, uint64_t key, Parties parties)
@cython.locals(index=uint64_t, offset=uint64_t, state=uint64_t, key=uint64_t, parties=Parties)
cpdef add_cells(Slots slots, uint64_t block, dict found)
cdef bint has_entered(Slots slots, QueueEntry entry, Parties parties) except -1
cdef Participant as_participant(Slots slots, QueueEntry entry, bint alive)
@cython.locals(address=uint64_t, owner=uint64_t, wants=uint64_t, parties=Parties)
cdef add_if_patient(Slots slots, uint64_t slot_id, uint64_t key, dict found)
cdef object waited(Slots slots, uint64_t slot_id)
cpdef str mode_name(uint64_t tag)
