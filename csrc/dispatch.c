/* Choosing among the compiled variants of the kernel at run time. */
#include "api.h"

#define DECLARE(set) extern const Kernel kernel_##set##_double, kernel_##set##_single
#define OFFER(set)                                                                                 \
    (found[count++] = &kernel_##set##_double, found[count++] = &kernel_##set##_single)

#if defined(__x86_64__)
DECLARE(avx512);
DECLARE(avx2);
#elif defined(__aarch64__)
DECLARE(neon);
#endif
DECLARE(baseline);

const Kernel *kernel_supported(int index)
{
    const Kernel *found[6];
    int count = 0;
#if defined(__x86_64__)
    /* These also ask whether the operating system saves the wide registers. */
    if (__builtin_cpu_supports("avx512f"))
        OFFER(avx512);
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        OFFER(avx2);
#elif defined(__aarch64__)
    OFFER(neon);
#endif
    OFFER(baseline);
    return index < count ? found[index] : NULL;
}

int kernel_has_threads(void)
{
#ifdef _OPENMP
    return 1;
#else
    return 0;
#endif
}
