/* A robust process-shared pthread mutex for each row, for Numba to call as it calls lwshm's. */
#include <pthread.h>
#include <stdint.h>

int64_t row_size(void) { return sizeof(pthread_mutex_t); }

void prepare_rows(pthread_mutex_t *rows, int64_t count) {
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
    pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
    while (count--) pthread_mutex_init(rows + count, &attributes);
}

int lock_row(pthread_mutex_t *rows, int64_t index) { return pthread_mutex_lock(rows + index); }

int unlock_row(pthread_mutex_t *rows, int64_t index) { return pthread_mutex_unlock(rows + index); }
