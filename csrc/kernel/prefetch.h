/* A queue of memory that is needed soon, fetched a little at a time from inside a product. */
#ifndef BBGKY_PREFETCH_H
#define BBGKY_PREFETCH_H

#include "simd.h"

enum { CACHE_LINE = 64, MAX_SPANS = 256 };

typedef struct {
    const char *start;
    int lines;
} Span;

typedef struct {
    int next, count;
    Span span[MAX_SPANS];
} Prefetch;

INLINE void prefetch_line(const void *address)
{
    __builtin_prefetch(address, 0, 2);
}

INLINE void prefetch_vectors(const vec *start, const int count)
{
    for (int byte = 0; byte < count * VECTOR_BYTES; byte += CACHE_LINE)
        prefetch_line((const char *)start + byte);
}

/* A full queue drops the span, which costs time and nothing else. */
INLINE void prefetch_add(Prefetch *queue, const void *start, size_t vectors)
{
    const int lines = (int)((vectors * VECTOR_BYTES + CACHE_LINE - 1) / CACHE_LINE);
    if (lines && queue->count < MAX_SPANS)
        queue->span[queue->count++] = (Span){start, lines};
}

/* Take up to `lines` lines off the queue, and say where they start. */
INLINE int prefetch_take(Prefetch *queue, int lines, const char **start)
{
    Span *span = &queue->span[queue->next];
    lines = min_int(lines, span->lines);
    *start = span->start;
    span->start += lines * CACHE_LINE;
    span->lines -= lines;
    queue->next += !span->lines;
    return lines;
}

#endif
