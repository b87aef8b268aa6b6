/* BLAKE2b (RFC 7693) with an 8-byte digest and no key. Python's own spends longer on making its
 * objects than on the hash, and longer than a lock and an unlock take. */
#ifndef LWSHM_BLAKE2B_H
#define LWSHM_BLAKE2B_H

#include <Python.h>
#include <endian.h>
#include <stdint.h>
#include <string.h>

static const uint64_t lwshm_blake_start[8] = {
    0x6a09e667f3bcc908, 0xbb67ae8584caa73b, 0x3c6ef372fe94f82b, 0xa54ff53a5f1d36f1,
    0x510e527fade682d1, 0x9b05688c2b3e6c1f, 0x1f83d9abfb41bd6b, 0x5be0cd19137e2179};

/* Each round's order of the block's words, a hexadecimal digit for each, from the highest. */
static const uint64_t lwshm_blake_orders[10] = {
    0x0123456789abcdef, 0xea489fd61c02b753, 0xb8c052fdae367194, 0x7931dcbe265a40f8,
    0x905724afe1bc683d, 0x2c6a0b834d75fe19, 0xc51fed4a0763928b, 0xdb7ec13950f4862a,
    0x6fe9b308c2d714a5, 0xa2847615fb9e3cd0};

static inline uint64_t lwshm_turn_right(uint64_t bits, int by) {
    return bits >> by | bits << (64 - by);
}

static void lwshm_blake_absorb(uint64_t *hash, const uint64_t *block, uint64_t length, int is_last) {
    uint64_t v[16];
    memcpy(v, hash, 64);
    memcpy(v + 8, lwshm_blake_start, 64);
    v[12] ^= length;
    if (is_last) v[14] = ~v[14];
#pragma GCC unroll 12
    for (int round = 0; round < 12; round++) {
#pragma GCC unroll 8
        for (int step = 0; step < 8; step++) { /* four columns, then four diagonals */
            int a = step % 4, slant = step / 4;
            int b = 4 + (a + slant) % 4, c = 8 + (a + 2 * slant) % 4, d = 12 + (a + 3 * slant) % 4;
            uint64_t pair = lwshm_blake_orders[round % 10] >> (56 - 8 * step);
            v[a] += v[b] + le64toh(block[pair >> 4 & 15]);
            v[d] = lwshm_turn_right(v[d] ^ v[a], 32);
            v[c] += v[d];
            v[b] = lwshm_turn_right(v[b] ^ v[c], 24);
            v[a] += v[b] + le64toh(block[pair & 15]);
            v[d] = lwshm_turn_right(v[d] ^ v[a], 16);
            v[c] += v[d];
            v[b] = lwshm_turn_right(v[b] ^ v[c], 63);
        }
    }
    for (int word = 0; word < 8; word++) hash[word] ^= v[word] ^ v[word + 8];
}

static inline uint64_t lwshm_digest(PyObject *bytes) {
    size_t length = PyBytes_GET_SIZE(bytes), done = 0;
    uint64_t hash[8];
    memcpy(hash, lwshm_blake_start, sizeof hash);
    hash[0] ^= 0x01010008; /* the parameters: sequential, no key, 8 bytes */
    do {
        uint64_t block[16] = {0};
        size_t part = Py_MIN(length - done, sizeof block);
        memcpy(block, PyBytes_AS_STRING(bytes) + done, part);
        done += part;
        lwshm_blake_absorb(hash, block, done, done == length);
    } while (done < length);
    return hash[0];
}

#endif
