#include "arena.h"
#include "api.h"

#include <stdint.h>
#include <sys/mman.h>

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(start, bytes) ((void)0)
#define ASAN_UNPOISON_MEMORY_REGION(start, bytes) ((void)0)
#endif

enum {
    LINE = 64,
    /* Keeps equal arrays out of each other's cache sets, and is AddressSanitizer's red zone. */
    GAP = 5 * LINE,
    HUGE_PAGE = 2 << 20,
};

static size_t whole(size_t bytes, size_t unit)
{
    return (bytes + unit - 1) / unit * unit;
}

void *arena_take(Arena *arena, size_t bytes)
{
    const size_t start = arena->used, span = whole(bytes, LINE) + GAP;
    arena->used += span;
    if (!arena->memory)
        return NULL;
    ASAN_POISON_MEMORY_REGION(arena->memory + start + bytes, span - bytes);
    return arena->memory + start;
}

/* Huge pages spare the TLB, and make the use of a physically indexed cache even. */
void *memory_map(size_t bytes)
{
    bytes = whole(bytes, HUGE_PAGE);
    char *mapped =
        mmap(NULL, bytes + HUGE_PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (mapped == MAP_FAILED)
        return NULL;
    const size_t before = whole((uintptr_t)mapped, HUGE_PAGE) - (uintptr_t)mapped;
    if (before)
        munmap(mapped, before);
    munmap(mapped + before + bytes, HUGE_PAGE - before);
#ifdef MADV_HUGEPAGE
    madvise(mapped + before, bytes, MADV_HUGEPAGE);
#endif
    return mapped + before;
}

void memory_unmap(void *memory, size_t bytes)
{
    ASAN_UNPOISON_MEMORY_REGION(memory, bytes);
    munmap(memory, whole(bytes, HUGE_PAGE));
}
