/* Follows each agent's step from simplex to simplex. */

#define MOST_CROSSINGS 100000
/* Stops a path along a facet from hopping between its two cells for ever. */
#define SLACK 1e-13

typedef struct {
  const Frame *frames;
  const int32_t (*beyond)[DIM + 1], (*seam)[DIM + 1];
  const double (*shifts)[DIM];
  const uint8_t *exits;
} Tracks;

static inline int holds(const Frame frame, const double x[3]) {
  double shares[DIM + 1];
  barycentric(frame, x, shares);
  double least = shares[DIM];
  AXES(k) least = lesser(least, shares[k]);
  return least >= -SLACK;
}

/* One copy, so that both ends of a step of no length get the same round-off. */
__attribute__((noinline)) static void shares_at(const Frame frame, const double x[3],
                                                const double step[3], double part, double *shares) {
  double point[3];
  AXES(a) point[a] = x[a] + part * step[a];
  barycentric(frame, point, shares);
}

/* The facet that the step crosses first, and in `share` how much of it comes before; or -1. */
static inline int first_crossed(const Frame frame, const double x[3], const double step[3],
                                double *share) {
  double goal[3], start[DIM + 1], end[DIM + 1];
  AXES(a) goal[a] = x[a] + step[a];
  if (holds(frame, goal)) return -1;
  shares_at(frame, x, step, 0, start), shares_at(frame, x, step, 1, end);
  int facet = -1; /* stays, if it is outside by round-off alone and not moving further out */
  *share = 2;
  for (int k = 0; k <= DIM; k++)
    if (end[k] < -SLACK && end[k] < start[k]) {
      const double when = greater(start[k], 0) / (start[k] - end[k]);
      if (when < *share) *share = when, facet = k;
    }
  return facet;
}

static void reflect(const Frame frame, int facet, double vector[3]) {
  double normal[DIM] = {0};
  AXES(k) if (facet == 0 || facet == k + 1) AXES(a) normal[a] += frame[k + 1][a];
  const double factor = 2 * dot(vector, normal) / dot(normal, normal);
  AXES(a) vector[a] -= factor * normal[a];
}

static void turn_at_wall(const Agents *agents, int64_t i, const Frame frame, int facet) {
  double heading[3];
  AXES(a) heading[a] = agents->heading[a * agents->stride + i];
  reflect(frame, facet, heading);
  AXES(a) agents->heading[a * agents->stride + i] = heading[a];
  if (agents->curved) agents->curvature[i] *= -1;
}

/* The rows of `velocities` are `stride` apart. `left` counts those who leave by each door. */
int64_t move(const Tracks *tracks, const Agents *agents, const double *velocities, int64_t stride,
             double dt, int64_t swimming, int64_t *left, int64_t first, int64_t last) {
  for (int64_t i = first; i < last; i++) {
    int32_t cell = agents->cell[i];
    if (cell == GONE) continue;
    double x[3], step[3];
    position(agents, i, x);
    AXES(a) step[a] = dt * velocities[a * stride + i];
    for (int crossing = 0; crossing < MOST_CROSSINGS; crossing++) {
      double share;
      const int facet = first_crossed(tracks->frames[cell], x, step, &share);
      if (facet < 0) {
        AXES(a) x[a] += step[a];
        break;
      }
      AXES(a) x[a] += share * step[a], step[a] -= share * step[a];
      const int32_t target = tracks->beyond[cell][facet];
      if (target <= DOOR && (swimming || tracks->exits[DOOR - target])) {
        __atomic_fetch_add(left + (DOOR - target), 1, __ATOMIC_RELAXED);
        cell = GONE;
        break;
      }
      if (target < 0) {
        reflect(tracks->frames[cell], facet, step);
        if (swimming) turn_at_wall(agents, i, tracks->frames[cell], facet);
      } else {
        AXES(a) x[a] += tracks->shifts[tracks->seam[cell][facet]][a];
        cell = target;
      }
    }
    AXES(a) agents->x[a * agents->stride + i] = x[a];
    agents->cell[i] = cell;
  }
  return 0;
}
