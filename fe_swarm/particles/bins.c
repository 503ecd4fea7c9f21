/* The periodic images, and a counting sort. Each of `parts` threads has a part of the agents. */

static inline int within(const double box[2][3], const double x[3]) {
  int inside = 1;
  AXES(a) inside &= (box[0][a] < x[a]) & (x[a] < box[1][a]);
  return inside;
}

/* Count a part's images that fall in `box`, or write them from column `at` if that is not 0.
 * An agent within `clear` has none. */
int64_t images(const Agents *agents, int64_t size, const double (*shifts)[3], int64_t count,
               const double box[2][3], const double clear[2][3], int64_t parts, int64_t part,
               int64_t at) {
  const Agents all = *agents;
  int64_t found = 0;
  for (int64_t i = part * size / parts, last = (part + 1) * size / parts; i < last; i++) {
    double x[3], image[3];
    position(&all, i, x);
    if (within(clear, x) || all.cell[i] == GONE) continue;
    for (int64_t s = 0; s < count; s++) {
      AXES(a) image[a] = x[a] + shifts[s][a];
      if (!within(box, image)) continue;
      if (at) {
        AXES(a) {
          all.x[a * all.stride + at + found] = image[a];
          all.heading[a * all.stride + at + found] = all.heading[a * all.stride + i];
        }
        all.cell[at + found] = GONE;
      }
      found++;
    }
  }
  return found;
}

/* How many others share an agent's bin, on average, from the pairs in a sample that share one.
 * `counts` is zero before and after. */
int64_t company(const Grid *grid, const Agents *agents, int64_t size, int32_t *counts,
                double *mean) {
  const int64_t draws = 8 * sqrt(size);
  int64_t *homes = malloc((draws + 1) * sizeof *homes), present = 0, pairs = 0;
  if (!homes) return -1;
  uint64_t state = 0;
  for (int64_t n = 0; n < draws; n++) {
    state = state * 6364136223846793005u + 1442695040888963407u; /* Knuth's generator */
    const int64_t i = (state >> 32) * size >> 32;
    double x[3];
    position(agents, i, x);
    if (agents->cell[i] != GONE) homes[present++] = bin_of(grid, x);
  }
  for (int64_t n = 0; n < present; n++) pairs += counts[homes[n]]++;
  for (int64_t n = 0; n < present; n++) counts[homes[n]] = 0;
  free(homes);
  *mean = present > 1 ? greater(2.0 * pairs * size / draws / (present - 1) - 1, 0) : 0;
  return 0;
}

/* Columns from `size` to `total` are this step's images, and are kept. The other agents that are
 * gone get one more bin, at the end. `counts` has a row for each part. */
int64_t count_bins(const Grid *bins, const Agents *agents, int64_t size, int64_t total,
                   int32_t *restrict keys, int32_t *restrict counts, int64_t parts, int64_t part) {
  const Grid grid = *bins;
  const Agents all = *agents;
  counts += part * (grid.bins + 1);
  memset(counts, 0, (grid.bins + 1) * sizeof *counts);
  for (int64_t i = part * total / parts, last = (part + 1) * total / parts; i < last; i++) {
    double x[3];
    position(&all, i, x);
    keys[i] = i < size && all.cell[i] == GONE ? grid.bins : bin_of(&grid, x);
    counts[keys[i]]++;
  }
  return 0;
}

/* Replace each count by the column where those agents go. */
int64_t place_bins(int32_t *restrict counts, int32_t *restrict starts, int64_t bins,
                   int64_t parts) {
  int32_t at = 0;
  for (int64_t key = 0; key <= bins; key++) {
    starts[key] = at;
    for (int64_t part = 0; part < parts; part++) {
      const int32_t count = counts[part * (bins + 1) + key];
      counts[part * (bins + 1) + key] = at;
      at += count;
    }
  }
  return 0;
}

int64_t fill_bins(const Agents *agents, const Agents *into, int64_t total, const int32_t *keys,
                  int32_t *places, int64_t bins, int64_t parts, int64_t part) {
  const Agents old = *agents, new = *into;
  places += part * (bins + 1);
  for (int64_t i = part * total / parts, last = (part + 1) * total / parts; i < last; i++) {
    const int64_t j = places[keys[i]]++;
    AXES(a) {
      new.x[a * new.stride + j] = old.x[a * old.stride + i];
      new.heading[a * new.stride + j] = old.heading[a * old.stride + i];
    }
    if (old.curved) new.curvature[j] = old.curvature[i];
    new.cell[j] = old.cell[i];
    new.number[j] = old.number[i];
  }
  return 0;
}
