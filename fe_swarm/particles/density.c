/* The room that each agent sees, measured along rays. */

/* `cuts` has each ray's full length over its length to the nearest facet, and is at least 1. */
static void cut(double cone[3][3], const double *rays, int64_t stride, int64_t count,
                double *restrict cuts) {
  for (int64_t n = 0; n < count; n++) {
    double ray[3], sum = 0, least = 0;
    AXES(a) ray[a] = rays[a * stride + n];
    AXES(k) {
      const double part = dot(cone[k], ray);
      sum += part, least = lesser(least, part);
    }
    cuts[n] = greater(cuts[n], least >= -OVERLAP ? sum : 1);
  }
}

/* The share of the ball that is in sight. */
static double room_within(const double *cuts, int64_t count) {
  double total = 0;
  for (int64_t n = 0; n < count; n++) total += 1 / (cuts[n] * cuts[n] * (DIM == 3 ? cuts[n] : 1));
  return greater(total, 1) / count;
}

/* Turn the numbers in sight into densities. Set k of the rays has the columns from sets[k] to
 * sets[k + 1]. */
int64_t per_room(const Screens *screens, const Agents *agents, double radius, const double *rays,
                 const int64_t *sets, int64_t levels, double unit, double *restrict crowds,
                 int64_t first, int64_t last) {
  double *cuts = malloc(sets[levels] * sizeof *cuts);
  if (!cuts) return -1;
  for (int64_t i = first; i < last; i++) {
    if (agents->cell[i] == GONE) {
      crowds[i] = NAN;
      continue;
    }
    double x[3], cone[3][3], room = 1;
    position(agents, i, x);
    const int32_t *list = screens->starts + bin_of(screens->grid, x);
    for (int64_t k = 0; k < levels && list[0] < list[1]; k++) {
      const int64_t count = sets[k + 1] - sets[k];
      int64_t facets = 0;
      for (int32_t n = list[0]; n < list[1]; n++) {
        if (!shadow(screens->facets + screens->listed[n], x, radius, cone)) continue;
        if (!facets++)
          for (int64_t ray = 0; ray < count; ray++) cuts[ray] = 1;
        cut(cone, rays + sets[k], sets[levels], count, cuts);
      }
      room = facets ? room_within(cuts, count) : 1;
      /* In a narrow place few rays run free: want about as many as beside a flat wall. */
      if (room * count > 0.45 * sets[1]) break;
    }
    crowds[i] = unit * (crowds[i] - 1) / room;
  }
  free(cuts);
  return 0;
}
