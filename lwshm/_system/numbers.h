/* The machine's arrays of integers: machine.py says what each function does. */
#ifndef LWSHM_NUMBERS_H
#define LWSHM_NUMBERS_H

#include <Python.h>
#include <stdint.h>
#include <string.h>

enum { LWSHM_FEW_NUMBERS = 32, LWSHM_WIDEST_DIGIT = 11 };

static inline PyObject *lwshm_new_numbers(int64_t count) {
    return PyBytes_FromStringAndSize(NULL, 8 * count);
}

static inline int64_t *lwshm_numbers_in(PyObject *storage) {
    return (int64_t *)PyBytes_AS_STRING(storage);
}

#define LWSHM_UNPACK(type)                                                                        \
    for (int64_t at = 0; at < count; at++) numbers[at] = ((const type *)items)[at]

static void lwshm_unpack_numbers(int64_t *numbers, PyObject *data, int64_t width, int is_signed) {
    const void *items = PyBytes_AS_STRING(data);
    int64_t count = PyBytes_GET_SIZE(data) / width;
    switch (is_signed ? -width : width) {
    case -1: LWSHM_UNPACK(int8_t); break;
    case -2: LWSHM_UNPACK(int16_t); break;
    case -4: LWSHM_UNPACK(int32_t); break;
    case 1: LWSHM_UNPACK(uint8_t); break;
    case 2: LWSHM_UNPACK(uint16_t); break;
    case 4: LWSHM_UNPACK(uint32_t); break;
    default:
        memcpy(numbers, items, 8 * count);
        for (int64_t at = 0; !is_signed && at < count; at++)
            if (numbers[at] < 0) numbers[at] = INT64_MAX;
    }
}

static inline void lwshm_insertion_sort(int64_t *numbers, int64_t count) {
    for (int64_t next = 1; next < count; next++) {
        int64_t number = numbers[next], at = next;
        for (; at && numbers[at - 1] > number; at--) numbers[at] = numbers[at - 1];
        numbers[at] = number;
    }
}

/* A sort by comparison would cost more than the locks themselves. */
__attribute__((noinline)) static int lwshm_radix_sort(int64_t *numbers, int64_t count, int64_t limit) {
    int64_t *spare = PyMem_Malloc(8 * (count + (1 << LWSHM_WIDEST_DIGIT)));
    if (spare == NULL) {
        PyErr_NoMemory();
        return -1;
    }
    int bits = 64 - __builtin_clzll(limit), widest = count < 512 ? 6 : LWSHM_WIDEST_DIGIT;
    int passes = (bits + widest - 1) / widest, width = (bits + passes - 1) / passes;
    int64_t *from = numbers, *to = spare, *starts = spare + count, mask = (1 << width) - 1;
    for (int shift = 0; shift < bits; shift += width) {
        memset(starts, 0, 8 << width);
        for (int64_t at = 0; at < count; at++) starts[from[at] >> shift & mask]++;
        for (int64_t digit = 0, start = 0; digit <= mask; digit++) {
            int64_t share = starts[digit];
            starts[digit] = start;
            start += share;
        }
        for (int64_t at = 0; at < count; at++) to[starts[from[at] >> shift & mask]++] = from[at];
        int64_t *sorted = to;
        to = from;
        from = sorted;
    }
    if (from != numbers) memcpy(numbers, from, 8 * count);
    PyMem_Free(spare);
    return 0;
}

static inline int64_t lwshm_sort_numbers(int64_t *numbers, int64_t count, int64_t limit) {
    int64_t at = 1, kept = 1;
    while (at < count && numbers[at - 1] < numbers[at]) at++;
    if (at >= count) return count;
    if (count <= LWSHM_FEW_NUMBERS) lwshm_insertion_sort(numbers, count);
    else if (lwshm_radix_sort(numbers, count, limit)) return -1;
    for (at = 1; at < count; at++)
        if (numbers[at] != numbers[kept - 1]) numbers[kept++] = numbers[at];
    return kept;
}

#endif
