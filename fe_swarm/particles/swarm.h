/* The agents and their bins. native.py has the other side, and defines the capitals. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define AXES(a) _Pragma("GCC unroll 3") for (int a = 0; a < DIM; a++)

/* The arrays have a column for each agent, and their rows are `stride` apart. */
typedef struct {
  double *x, *heading, *curvature;
  int32_t *cell;
  int64_t *number;
  int64_t stride, curved;
} Agents;

typedef struct {
  double low[3], width[3], inverse[3];
  int64_t shape[3], bins;
} Grid;

/* Of 2D's two corners, the second is repeated. The normal points out of the arena. */
typedef struct {
  double corner[3][3], normal[3];
} Facet;

static inline double lesser(double a, double b) { return a < b ? a : b; }
static inline double greater(double a, double b) { return a > b ? a : b; }

static inline double dot(const double *a, const double *b) {
  double sum = a[0] * b[0] + a[1] * b[1];
  return DIM == 3 ? sum + a[2] * b[2] : sum;
}

static inline void position(const Agents *agents, int64_t i, double x[3]) {
  x[2] = 0;
  AXES(a) x[a] = agents->x[a * agents->stride + i];
}

/* The whole number from 0 to `most` that is next below `place`. */
static inline int64_t clamped(double place, int64_t most) {
  return (int64_t)lesser(greater(place, 0), most);
}

static inline int64_t bin_along(const Grid *grid, int axis, double coordinate) {
  if (axis >= DIM) return 0;
  return clamped((coordinate - grid->low[axis]) * grid->inverse[axis], grid->shape[axis] - 1);
}

static inline int64_t row_of(const Grid *grid, const double x[3]) {
  return bin_along(grid, 2, x[2]) * grid->shape[1] + bin_along(grid, 1, x[1]);
}

static inline int64_t bin_of(const Grid *grid, const double x[3]) {
  return row_of(grid, x) * grid->shape[0] + bin_along(grid, 0, x[0]);
}
