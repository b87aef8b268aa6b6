/* The part of machine.h that says who is calling: which process, which thread, and which holder. */

/* In a page that the kernel wipes for a child, however that was forked. */
static struct LwshmProcess {
    uint64_t generation; /* 0 until it is first asked for */
    uint64_t forks;
    uint64_t epoch;       /* a thread's holder is remembered only while this stays the same */
    uint64_t mutex_state; /* see free_threading.h */
} lwshm_unwiped, *lwshm_process = &lwshm_unwiped;

static void lwshm_count_fork(void) {
    __atomic_fetch_add(&lwshm_process->forks, 1, __ATOMIC_SEQ_CST);
}

static void lwshm_start_child(void) {
    lwshm_process->generation = lwshm_process->epoch = lwshm_process->mutex_state = 0;
}

__attribute__((constructor)) static void lwshm_watch_forks(void) {
    size_t size = sizeof(struct LwshmProcess);
    void *page = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (page != MAP_FAILED && madvise(page, size, MADV_WIPEONFORK) == 0) lwshm_process = page;
    pthread_atfork(lwshm_count_fork, lwshm_count_fork, lwshm_start_child); /* or this must do */
}

static inline uint64_t lwshm_forks(void) { return lwshm_process->forks; }

__attribute__((cold, noinline, unused)) static uint64_t lwshm_new_generation(void) {
    lwshm_cas64((uint64_t)&lwshm_process->generation, 0, (uint64_t)lwshm_now() << 22 | getpid());
    return lwshm_process->generation;
}

static inline uint64_t lwshm_generation(void) {
    return lwshm_process->generation ? lwshm_process->generation : lwshm_new_generation();
}

/* A thread that uses more segments in turn than this takes the full path more often. */
#define LWSHM_SEGMENTS 16

static __thread struct LwshmThread {
    uint64_t generation, name, id;
    struct LwshmOwnHolder {
        uint64_t segment, epoch;
        PyObject *holder; /* borrowed */
    } holders[LWSHM_SEGMENTS];
} lwshm_thread;

__attribute__((cold, noinline, unused)) static void lwshm_learn_thread(struct LwshmThread *own) {
    own->generation = lwshm_generation();
    own->id = gettid();
    own->name = (uint64_t)pthread_self() + (own->id << 42) + own->generation;
}

static inline struct LwshmThread *lwshm_own(void) {
    struct LwshmThread *own = &lwshm_thread;
    if (own->generation != lwshm_generation()) lwshm_learn_thread(own);
    return own;
}

static inline uint64_t lwshm_current_thread(void) { return lwshm_own()->name; }

static inline uint64_t lwshm_thread_id(void) { return lwshm_own()->id; }

/* Borrowed, or NULL. It needs no GIL. */
static inline __attribute__((always_inline)) PyObject *lwshm_own_holder(uint64_t segment) {
    struct LwshmOwnHolder *own = &lwshm_thread.holders[segment % LWSHM_SEGMENTS];
    return own->segment == segment && own->epoch == lwshm_process->epoch ? own->holder : NULL;
}

static inline __attribute__((always_inline)) PyObject *lwshm_thread_holder(uint64_t segment) {
    PyObject *holder = lwshm_own_holder(segment);
    return Py_NewRef(holder ? holder : Py_None);
}

static inline void lwshm_set_thread_holder(uint64_t segment, PyObject *holder) {
    static uint64_t epochs;
    if (!lwshm_process->epoch) lwshm_process->epoch = ++epochs;
    lwshm_thread.holders[segment % LWSHM_SEGMENTS] =
        (struct LwshmOwnHolder){segment, lwshm_process->epoch, holder};
}

static inline void lwshm_forget_thread_holders(void) { lwshm_process->epoch = 0; }
