/* The sum of the headings that each agent sees, and their number.
 *
 * Bins that a whole tile is sure to see come from running sums along their row. Only the agents
 * around the rim are compared one by one, so in 2D the cost goes as the root of the neighbours. */

typedef struct {
  Lanes crowd, heading[DIM];
} Sums;

/* Give each agent the sum of the headings up to its own, in the rows that begin in the range.
 * Starting afresh in each row keeps the round-off of their differences small. */
int64_t accumulate(const Grid *grid, const int32_t *starts, const Agents *agents,
                   const Agents *spare, int64_t first, int64_t last) {
  for (int64_t bin = 0; bin < grid->bins && starts[bin] < last; bin += grid->shape[0]) {
    if (starts[bin] < first) continue;
    double sum[DIM] = {0};
    for (int64_t i = starts[bin]; i < starts[bin + grid->shape[0]]; i++)
      AXES(a) spare->x[a * spare->stride + i] = sum[a] += agents->heading[a * agents->stride + i];
  }
  return 0;
}

INLINE void compare(const Search *search, const Tile *tile, int64_t first, int64_t last,
                    const int screened, const int counted, Sums *sums) {
  const Agents *agents = search->agents;
  for (int64_t j = first; j < last; j++) {
    double point[3];
    position(agents, j, point);
    mask seen[TILE / W];
    VECTORS(v) {
      vec square = {0};
      AXES(a) square += (point[a] - tile->x[a][v]) * (point[a] - tile->x[a][v]);
      seen[v] = square <= search->radius * search->radius;
    }
    if (screened) hide(tile, point, seen);
    VECTORS(v) {
      const vec weight = only(seen[v], splat(1));
      if (counted) sums->crowd[v] += weight;
      AXES(a) sums->heading[a][v] += weight * agents->heading[a * agents->stride + j];
    }
  }
}

/* `screened` and `counted` are constants, so the usual case has neither in its loops. */
INLINE Sums sum_tile(const Search *search, const Tile *tile, const Agents *spare,
                     const int screened, const int counted) {
  const Agents *agents = search->agents;
  Sums sums = {0};
  double crowd = 0, heading[DIM] = {0};
  for (const Run *run = tile->runs; run < tile->runs_end; run++) {
    const int64_t first = run->sure[0], last = run->sure[1];
    if (first == last) continue;
    crowd += last - first;
    AXES(a) {
      const double *running = spare->x + a * spare->stride;
      const double before = running[first] - agents->heading[a * agents->stride + first];
      heading[a] += running[last - 1] - before;
    }
  }
  for (const Run *run = tile->runs; run < tile->runs_end; run++) {
    const int whole = run->sure[0] == run->sure[1];
    compare(search, tile, run->clear[0], whole ? run->clear[1] : run->sure[0], 0, counted, &sums);
    if (!whole) compare(search, tile, run->sure[1], run->clear[1], 0, counted, &sums);
    if (screened) {
      compare(search, tile, run->near[0], run->clear[0], 1, counted, &sums);
      compare(search, tile, run->clear[1], run->near[1], 1, counted, &sums);
    }
  }
  VECTORS(v) {
    sums.crowd[v] += crowd;
    AXES(a) sums.heading[a][v] += heading[a];
  }
  return sums;
}

/* The running sums are in spare->x, and the answer goes to spare->heading. `crowds` may be null. */
int64_t alignment(const Grid *grid, const int32_t *starts, const Screens *screens,
                  const Agents *agents, double radius, const Agents *spare, double *crowds,
                  int64_t first, int64_t last) {
  const Search search = {grid, starts, screens, agents, radius};
  Tile tile;
  if (!allocate(&search, &tile)) return -1;
  for (int64_t i = first, next; i < last; i = next) {
    next = next_tile(&search, i, last, &tile);
    if (next - i > tile.count) /* images see nobody */
      AXES(a) memset(spare->heading + a * spare->stride + i, 0, (next - i) * sizeof(double));
    if (!tile.count) continue;
    const Sums sums = shaded(&tile) ? sum_tile(&search, &tile, spare, 1, 1)
                      : crowds      ? sum_tile(&search, &tile, spare, 0, 1)
                                    : sum_tile(&search, &tile, spare, 0, 0);
    FOR(l, tile.count) {
      AXES(a) spare->heading[a * spare->stride + tile.column[l]] = LANE(sums.heading[a], l);
      if (crowds) crowds[tile.column[l]] = LANE(sums.crowd, l);
    }
  }
  free(tile.shades);
  return 0;
}
