/* Arithmetic on W doubles at once, in the vector extension that GCC and Clang share. */
#include <math.h>
#include <stdint.h>

typedef double vec __attribute__((vector_size(8 * W), aligned(8), may_alias));
typedef __typeof__((vec){0} < (vec){0}) mask;

#define INLINE static inline __attribute__((always_inline))
#define FOR(i, n) for (int i = 0; i < (n); i++)
#define UNROLLED(i, n) _Pragma("GCC unroll 32") FOR(i, n)
#define EACH(f, a) ({ vec r_; FOR(l_, W) r_[l_] = f((a)[l_]); r_; })
#define EACH2(f, a, b) ({ vec r_; FOR(l_, W) r_[l_] = f((a)[l_], (b)[l_]); r_; })

INLINE vec splat(double x) { return x - (vec){0}; }
INLINE vec choose(mask m, vec a, vec b) { return (vec)((m & (mask)a) | (~m & (mask)b)); }
INLINE vec vabs(vec a) { return (vec)((mask)a & 0x7fffffffffffffff); }

/* GCC's own names spare it immintrin.h, which takes longer to compile than most kernels. */
#if W > 2 && defined(__clang__)
#include <immintrin.h>
#endif
#if W == 8 && !defined(__clang__)
#define vsqrt(a) ((vec)__builtin_ia32_sqrtpd512_mask(a, splat(0), -1, 4))
#define vmin(a, b) ((vec)__builtin_ia32_minpd512_mask(a, b, splat(0), -1, 4))
#define vmax(a, b) ((vec)__builtin_ia32_maxpd512_mask(a, b, splat(0), -1, 4))
#elif W == 4 && !defined(__clang__)
#define vsqrt(a) ((vec)__builtin_ia32_sqrtpd256(a))
#define vmin(a, b) ((vec)__builtin_ia32_minpd256(a, b))
#define vmax(a, b) ((vec)__builtin_ia32_maxpd256(a, b))
#elif W == 8
#define vsqrt(a) ((vec)_mm512_sqrt_pd(a))
#define vmin(a, b) ((vec)_mm512_min_pd(a, b))
#define vmax(a, b) ((vec)_mm512_max_pd(a, b))
#elif W == 4
#define vsqrt(a) ((vec)_mm256_sqrt_pd(a))
#define vmin(a, b) ((vec)_mm256_min_pd(a, b))
#define vmax(a, b) ((vec)_mm256_max_pd(a, b))
#else
#define vsqrt(a) EACH(sqrt, a)
INLINE vec vmin(vec a, vec b) { return choose(a < b, a, b); }
INLINE vec vmax(vec a, vec b) { return choose(a > b, a, b); }
#endif

/* Has the threads do task(arguments, piece) for each piece. team.lend fills it in. */
void (*share)(void (*task)(void *, int64_t), void *arguments, int64_t pieces);

/* How many pieces of `least` items or more to cut `count` items into, and where one begins. */
#define MOST_PIECES 1024
INLINE int64_t pieces_of(int64_t count, int64_t least) {
  return count < least ? 1 : count / least < MOST_PIECES ? count / least : MOST_PIECES;
}
INLINE int64_t start_of(int64_t piece, int64_t pieces, int64_t count) {
  return piece * count / pieces;
}

/* The vector whose lane l holds an expression of l. */
#define LANE_(number, expression) ({ const int l = number; (double)(expression); })
#define TWO_(first, e) LANE_(first, e), LANE_(first + 1, e)
#if W == 8
#define LANEWISE(e) ((vec){TWO_(0, e), TWO_(2, e), TWO_(4, e), TWO_(6, e)})
#elif W == 4
#define LANEWISE(e) ((vec){TWO_(0, e), TWO_(2, e)})
#else
#define LANEWISE(e) ((vec){TWO_(0, e)})
#endif
