from libc.stdint cimport int64_t, uint64_t

cdef extern from "machine.h":
    const bint NATIVE "1"
    const bint NEEDS_GIL "LWSHM_NEEDS_GIL"
    uint64_t load "lwshm_load"(uint64_t address, uint64_t size) noexcept nogil
    uint64_t load64 "lwshm_load64"(uint64_t address) noexcept nogil
    bint cas "lwshm_cas"(uint64_t address, uint64_t size, uint64_t old, uint64_t new) noexcept nogil
    bint cas64 "lwshm_cas64"(uint64_t address, uint64_t old, uint64_t new) noexcept nogil
    void store64 "lwshm_store64"(uint64_t address, uint64_t value) noexcept nogil
    void store32 "lwshm_store32"(uint64_t address, uint64_t value) noexcept
    bytes read_bytes "lwshm_read_bytes"(uint64_t address, uint64_t length)
    void write_bytes "lwshm_write_bytes"(uint64_t address, bytes data) noexcept
    int64_t write_buffer "lwshm_write_buffer"(uint64_t address, object data) except -1
    void copy "lwshm_copy_bytes"(uint64_t target, uint64_t source, uint64_t length) noexcept nogil
    uint64_t checksum "lwshm_checksum"(uint64_t address, uint64_t length) noexcept nogil
    bytearray blank_bytearray "lwshm_blank_bytearray"(uint64_t length)
    bytearray read_bytearray "lwshm_read_bytearray"(uint64_t address, uint64_t length)
    void trim_heap "lwshm_trim_heap"() noexcept
    bint has_bytes "lwshm_has_bytes"(uint64_t address, bytes data) noexcept
    uint64_t lowest_bit "lwshm_lowest_bit"(uint64_t bits) noexcept
    int64_t now "lwshm_now"() noexcept nogil
    int64_t coarse_now "lwshm_coarse_now"() noexcept nogil
    int64_t wall_time "lwshm_wall_time"() noexcept nogil
    void event_reset "lwshm_event_reset"(uint64_t address) noexcept
    void event_post "lwshm_event_post"(uint64_t address) noexcept
    void event_wait "lwshm_event_wait"(uint64_t address, int64_t deadline) noexcept
    void pause "lwshm_pause"(int64_t rounds) noexcept nogil
    void prefetch "lwshm_prefetch"(uint64_t address) noexcept nogil
    void yield_cpu "lwshm_yield_cpu"() noexcept
    bint is_unshared "lwshm_is_unshared"(object instance) noexcept
    bint is_plain_function "lwshm_is_plain_function"(object instance) noexcept
    object weak_reference "lwshm_weak_reference"(object instance)
    uint64_t thread_ident "PyThread_get_thread_ident"() noexcept
    uint64_t thread_id "lwshm_thread_id"() noexcept
    void *thread_holder "lwshm_thread_holder"(uint64_t segment) noexcept
    void set_thread_holder "lwshm_set_thread_holder"(uint64_t segment, object holder) noexcept
    void forget_thread_holders "lwshm_forget_thread_holders"() noexcept
    object context "lwshm_context"()
    bint is_within "lwshm_is_within"(object context) noexcept
    object call_user "lwshm_call_user"(object function, tuple arguments)
    object own_frame "lwshm_own_frame"()
    object code_of "lwshm_code_of"(object frame)
    uint64_t identity "lwshm_identity"(object instance) noexcept
    void hide_from_collector "lwshm_hide_from_collector"(object instance) noexcept
    int probe_byte "lwshm_probe_byte"(int descriptor, uint64_t byte) noexcept
    void sleep "lwshm_sleep"(int64_t nanoseconds) noexcept
    int64_t map_file "lwshm_map_file"(int descriptor, uint64_t size, uint64_t offset, bint writable) noexcept
    int64_t keep_from_children "lwshm_keep_from_children"(uint64_t address, uint64_t size) noexcept
    int64_t fallocate "lwshm_fallocate"(int descriptor, uint64_t start, uint64_t length) noexcept
    void punch_hole "lwshm_punch_hole"(int descriptor, uint64_t start, uint64_t length) noexcept
    int64_t memory_file "lwshm_memory_file"() noexcept
    int64_t read_word "lwshm_read_word"(int descriptor, uint64_t address) noexcept
    int64_t write_word "lwshm_write_word"(int descriptor, uint64_t value) noexcept
    int64_t copy_pipe "lwshm_copy_pipe"(int source, int target, uint64_t most) noexcept
    int64_t file_system_type "lwshm_file_system_type"(int descriptor) noexcept
    void unmap "lwshm_unmap"(uint64_t address, uint64_t size) noexcept
    int64_t address_space_limit "lwshm_address_space_limit"() noexcept
    int check_signals "lwshm_check_signals"() except -1
    uint64_t generation "lwshm_generation"() noexcept
    uint64_t forks "lwshm_forks"() noexcept
    uint64_t current_thread "lwshm_current_thread"() noexcept

cdef extern from "<math.h>":
    int64_t round_up "(int64_t)ceil"(double number) noexcept

cdef extern from "numbers.h":
    object new_numbers "lwshm_new_numbers"(int64_t count)
    int64_t *numbers_in "lwshm_numbers_in"(object storage) noexcept
    void unpack_numbers "lwshm_unpack_numbers"(int64_t *numbers, bytes data, int64_t width, bint is_signed) noexcept
    int64_t sort_numbers "lwshm_sort_numbers"(int64_t *numbers, int64_t count, int64_t limit) except -1

cdef extern from "blake2b.h":
    uint64_t digest "lwshm_digest"(bytes data) noexcept

cdef extern from "bound_methods.h":
    int quicken "lwshm_quicken"(object kind) except -1
    bint entered "lwshm_entered"(object instance) noexcept
    int own_methods "lwshm_own_methods"(object kind) except -1

cdef extern from "kernels.h":
    object publish_api "lwshm_publish_api"(tuple callbacks, ...)
    bint begin_call "lwshm_begin_call"(uint64_t opening) noexcept nogil
    int end_call "lwshm_end_call"(int outcome) noexcept nogil
    uint64_t call_of "lwshm_call_of"(uint64_t state) noexcept
    void fence_threads "lwshm_fence_threads"() noexcept
    void *lane "lwshm_lane"(uint64_t opening) noexcept nogil
    int call_with_gil "lwshm_call_with_gil"(uint64_t opening, int operation, int64_t index, int mode, double timeout) noexcept nogil
    void set_thread_lane "lwshm_set_thread_lane"(uint64_t opening, object lane) noexcept
    uint64_t thread_state "lwshm_thread_state"() noexcept
    void count_share "lwshm_count_share"(uint64_t change) noexcept nogil
    uint64_t shares_of "lwshm_shares_of"(uint64_t state) noexcept
    uint64_t interrupts "lwshm_interrupts"() noexcept
    void count_interrupts "lwshm_count_interrupts"() noexcept

cdef extern from "sealing.h":
    int seal "lwshm_seal"(object kind, object refusal) except -1
    object blank "lwshm_blank"(object kind)

cdef extern from "machine.h":
    object inode_of "lwshm_inode_of"(int descriptor)
