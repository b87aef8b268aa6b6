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

__attribute__((cold, unused)) static uint64_t lwshm_name_thread(void) {
    return (uint64_t)pthread_self() + ((uint64_t)gettid() << 42) + lwshm_generation();
}

/* A thread that uses more segments in turn than this takes the full path more often. */
#define LWSHM_SEGMENTS 16
#define LWSHM_LANES 64 /* the same, for the arrays of its kernels */

/* The newest `with` statement of a thread; see bound_methods.h. The pointers are only compared. */
typedef struct {
    void *exit, *instance;
    int has_entered;
} LwshmStatement;

struct LwshmThread {
    uint64_t generation, name, id;
    int has_borrowed_state; /* this and the next two: see kernels.h */
    uint64_t shares, call;
    LwshmStatement statement;
    void *spare_method;       /* only Python can free it, so it passes to a later thread */
    struct LwshmThread *next; /* of those whose threads have ended */
    struct LwshmOwnHolder {
        uint64_t segment, epoch;
        PyObject *holder; /* borrowed */
    } latest, holders[LWSHM_SEGMENTS]; /* the first can be read before the segment is known */
    struct LwshmOwnLane {
        uint64_t opening, epoch;
        PyObject *lane; /* borrowed */
    } lanes[LWSHM_LANES]; /* see kernels.h */
};

/* Any other model of thread-local storage costs a call, and so a tenth of a lock's time. This one
 * has only some hundreds of bytes for all libraries, so the state itself is on the heap. */
static struct LwshmThread lwshm_no_thread;
static __thread struct LwshmThread *lwshm_thread __attribute__((tls_model("initial-exec"))) =
    &lwshm_no_thread;
static pthread_key_t lwshm_exit_key;
static int lwshm_has_exit_key;

static struct LwshmThread *lwshm_ended;

static void lwshm_end_thread(void *state) {
    struct LwshmThread *own = state;
    lwshm_thread = &lwshm_no_thread; /* later destructors may still run Python */
    *own = (struct LwshmThread){.spare_method = own->spare_method};
    do own->next = __atomic_load_n(&lwshm_ended, __ATOMIC_SEQ_CST);
    while (!lwshm_cas64((uint64_t)&lwshm_ended, (uint64_t)own->next, (uint64_t)own));
}

/* Only one thread at a time may take from the list, since a rival could take `next` meanwhile. */
static struct LwshmThread *lwshm_blank_thread(void) {
    static uint64_t is_taking;
    struct LwshmThread *own = NULL;
    if (lwshm_cas64((uint64_t)&is_taking, 0, 1)) {
        do own = __atomic_load_n(&lwshm_ended, __ATOMIC_SEQ_CST);
        while (own && !lwshm_cas64((uint64_t)&lwshm_ended, (uint64_t)own, (uint64_t)own->next));
        lwshm_store64((uint64_t)&is_taking, 0);
    }
    return own ? own : calloc(1, sizeof *own);
}

__attribute__((constructor)) static void lwshm_watch_exits(void) {
    lwshm_has_exit_key = pthread_key_create(&lwshm_exit_key, lwshm_end_thread) == 0;
}

/* NULL if there is no memory for it. The thread then does without. */
__attribute__((cold, noinline, unused)) static struct LwshmThread *lwshm_learn_thread(void) {
    struct LwshmThread *own = lwshm_thread;
    if (own == &lwshm_no_thread) {
        if ((own = lwshm_blank_thread()) == NULL) return NULL;
        if (lwshm_has_exit_key) pthread_setspecific(lwshm_exit_key, own);
    }
    own->generation = lwshm_generation();
    own->id = gettid();
    own->name = lwshm_name_thread();
    return lwshm_thread = own;
}

static inline struct LwshmThread *lwshm_own(void) {
    return lwshm_thread->generation == lwshm_generation() ? lwshm_thread : lwshm_learn_thread();
}

static inline uint64_t lwshm_current_thread(void) {
    struct LwshmThread *own = lwshm_own();
    return own ? own->name : lwshm_name_thread();
}

static inline uint64_t lwshm_thread_id(void) {
    struct LwshmThread *own = lwshm_own();
    return own ? own->id : (uint64_t)gettid();
}

/* Borrowed, or None. It needs no GIL. */
static LWSHM_INLINE void *lwshm_thread_holder(uint64_t segment) {
    struct LwshmThread *own = lwshm_thread;
    if (__builtin_expect(own->latest.segment != segment, 0)) {
        if (own->holders[segment % LWSHM_SEGMENTS].segment != segment) return Py_None;
        own->latest = own->holders[segment % LWSHM_SEGMENTS];
    }
    if (__builtin_expect(own->latest.epoch != lwshm_process->epoch, 0)) return Py_None;
    return own->latest.holder;
}

static inline void lwshm_set_thread_holder(uint64_t segment, PyObject *holder) {
    static uint64_t epochs;
    struct LwshmThread *own = lwshm_own();
    if (own == NULL) return;
    if (!lwshm_process->epoch) lwshm_process->epoch = ++epochs;
    own->latest = own->holders[segment % LWSHM_SEGMENTS] =
        (struct LwshmOwnHolder){segment, lwshm_process->epoch, holder};
}

static inline void lwshm_forget_thread_holders(void) { lwshm_process->epoch = 0; }

/* Each task and each callback of an event loop runs in a `contextvars.Context` of its own, and
 * asking asyncio which is running would cost more than a lock. */
static LWSHM_INLINE PyObject *lwshm_context(void) {
    PyObject *context = PyThreadState_Get()->context;
    return Py_NewRef(context ? context : Py_None);
}

static int lwshm_note_context(PyObject *member, void *found) {
    if (PyContext_CheckExact(member)) *(PyObject **)found = member;
    return 0;
}

/* A context that has been entered refers to the one outside it, and to no other. */
static inline int lwshm_is_within(PyObject *wanted) {
    PyObject *context = PyThreadState_Get()->context;
    while (context != NULL && context != wanted) {
        PyObject *outer = NULL;
        Py_TYPE(context)->tp_traverse(context, lwshm_note_context, &outer);
        context = outer;
    }
    return context != NULL || wanted == Py_None;
}
