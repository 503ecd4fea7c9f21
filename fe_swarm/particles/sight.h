/* What a facet hides from an agent. */

/* The facets within reach of bin b are listed[starts[b]:starts[b + 1]], in rising order. */
typedef struct {
  const Grid *grid;
  const Facet *facets;
  const int32_t *starts, *listed;
  int64_t longest; /* of those lists */
} Screens;

/* A ray through the edge that two facets share must not slip between them. */
#define OVERLAP 1e-12

static inline void cross(const double a[3], const double b[3], double product[3]) {
  product[0] = a[1] * b[2] - a[2] * b[1];
  product[1] = a[2] * b[0] - a[0] * b[2];
  product[2] = a[0] * b[1] - a[1] * b[0];
}

/* The distance from x to the facet's plane, or 0 if it faces away or is out of reach.
 *
 * Otherwise `cone` gets the matrix that writes an offset in the rays to the facet's corners. The
 * offset is hidden if none of those shares is negative, and their sum exceeds 1. */
static double shadow(const Facet *facet, const double x[3], double radius, double cone[3][3]) {
  double rays[3][3] = {{0}, {0}, {0, 0, 1}};
  AXES(k) AXES(a) rays[k][a] = facet->corner[k][a] - x[a];
  const double depth = dot(rays[0], facet->normal);
  if (!(0 < depth && depth < radius)) return 0;
  AXES(k) cross(rays[(k + 1) % 3], rays[(k + 2) % 3], cone[k]);
  const double volume = dot(rays[0], cone[0]);
  if (volume == 0) return 0;
  AXES(k) AXES(a) cone[k][a] /= volume;
  return depth;
}
