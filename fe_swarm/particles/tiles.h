/* A tile is a few consecutive agents of one row of bins, each in a vector lane. They share one
 * search for candidates, and each candidate is then compared with all of them at once. */

#define TILE 8
#define VECTORS(v) UNROLLED(v, TILE / W)
#define LANE(lanes, l) (lanes)[(l) / W][(l) % W]
typedef vec Lanes[TILE / W];

/* What `shadow` gives for one facet. It is zero in the lanes that the facet hides nothing from. */
typedef struct {
  const Facet *facet;
  Lanes depth, cone[DIM][DIM];
} Shade;

/* Columns of one row of bins, as nested intervals. */
typedef struct {
  int32_t near[2];  /* all that may be within reach of some agent of the tile */
  int32_t clear[2]; /* those that no facet can hide */
  int32_t sure[2];  /* those that are also within reach of every agent */
} Run;

typedef struct {
  int count;
  int64_t column[TILE];
  Lanes x[DIM]; /* spare lanes repeat the first agent */
  double low[3], high[3];
  Shade *shades, *shades_end;
  Run *runs, *runs_end;
} Tile;

/* The sorted swarm, and what limits the view. */
typedef struct {
  const Grid *grid;
  const int32_t *starts;
  const Screens *screens;
  const Agents *agents;
  double radius;
} Search;

INLINE vec only(mask where, vec value) { return (vec)(where & (mask)value); }

static inline int64_t most_shades(const Screens *screens) { return TILE * screens->longest; }

/* Make room for the tile's lists, and say whether there was any. Freeing `shades` frees both. */
static int allocate(const Search *search, Tile *tile) {
  const Grid *grid = search->grid;
  int64_t rows = 1, shades = most_shades(search->screens);
  for (int a = 1; a < DIM; a++)
    rows *= clamped(2 * search->radius * grid->inverse[a] + 4, grid->shape[a]);
  if (!(tile->shades = malloc(shades * sizeof(Shade) + rows * sizeof(Run)))) return 0;
  tile->runs = (Run *)(tile->shades + shades);
  return 1;
}

static inline int shaded(const Tile *tile) { return tile->shades_end > tile->shades; }

/* Merge the agents' lists of facets. */
static void find_shades(const Search *search, Tile *tile) {
  const Screens *screens = search->screens;
  double x[TILE][3], cone[3][3];
  int32_t next[TILE], end[TILE];
  FOR(l, tile->count) {
    position(search->agents, tile->column[l], x[l]);
    const int32_t *list = screens->starts + bin_of(screens->grid, x[l]);
    next[l] = list[0], end[l] = list[1];
  }
  for (;;) {
    int32_t f = INT32_MAX;
    FOR(l, tile->count)
      if (next[l] < end[l] && screens->listed[next[l]] < f) f = screens->listed[next[l]];
    if (f == INT32_MAX) return;
    Shade *shade = tile->shades_end;
    int hides = 0;
    FOR(l, tile->count) {
      if (next[l] == end[l] || screens->listed[next[l]] != f) continue;
      next[l]++;
      const double depth = shadow(screens->facets + f, x[l], search->radius, cone);
      if (!depth) continue;
      if (!hides++) *shade = (Shade){screens->facets + f};
      LANE(shade->depth, l) = depth;
      AXES(k) AXES(a) LANE(shade->cone[k][a], l) = cone[k][a];
    }
    tile->shades_end += hides > 0;
  }
}

/* Narrow `outer` to the columns from `first` to `last`. */
INLINE void narrow(const int32_t outer[2], int32_t first, int32_t last, int32_t inner[2]) {
  first = first > outer[0] ? first : outer[0];
  first = first < outer[1] ? first : outer[1];
  last = last < outer[1] ? last : outer[1];
  inner[0] = first, inner[1] = last > first ? last : first;
}

/* Leave in run->clear the bins of row (j, k) that are in front of all the tile's facets. */
static void in_front(const Grid *grid, const int32_t *starts, const Tile *tile, int64_t j,
                     int64_t k, Run *run) {
  const double least[3] = {0, grid->low[1] + j * grid->width[1], grid->low[2] + k * grid->width[2]};
  double low = -INFINITY, high = INFINITY;
  for (const Shade *shade = tile->shades; shade < tile->shades_end; shade++) {
    const double *point = shade->facet->corner[0], *normal = shade->facet->normal;
    double room = 0;
    for (int a = 1; a < DIM; a++)
      room += normal[a] * (point[a] - least[a]) - greater(normal[a] * grid->width[a], 0);
    if (normal[0] > 0) high = lesser(high, point[0] + room / normal[0]);
    else if (normal[0] < 0) low = greater(low, point[0] + room / normal[0]);
    else if (room < 0) high = -INFINITY;
  }
  const int64_t first = clamped((low - grid->low[0]) * grid->inverse[0] + 1, grid->shape[0]);
  const int64_t last = clamped((high - grid->low[0]) * grid->inverse[0], grid->shape[0]);
  narrow(run->near, starts[first], starts[last], run->clear);
}

/* Take off the squares of the least and greatest distance from the tile to rows, along an axis. */
INLINE void spend(const Grid *grid, const Tile *tile, int axis, vec index, vec *most, vec *least) {
  const vec side = grid->low[axis] + index * grid->width[axis];
  const vec above = side - tile->high[axis], below = tile->low[axis] - (side + grid->width[axis]);
  const vec near = vmax(vmax(above, below), splat(0)), far = vmin(above, below);
  *most -= near * near, *least -= far * far;
}

INLINE vec vclamped(vec place, double most) { return vmin(vmax(place, splat(0)), splat(most)); }

/* A run for each row of bins that the tile can reach, found for W rows at a time. */
static void find_runs(const Search *search, Tile *tile) {
  const Grid grid = *search->grid;
  const double radius = search->radius, length = grid.shape[0];
  const double left = (tile->low[0] - grid.low[0]) * grid.inverse[0];
  const double right = (tile->high[0] - grid.low[0]) * grid.inverse[0];
  int64_t first[3] = {0}, last[3] = {0};
  for (int a = 1; a < DIM; a++) {
    first[a] = bin_along(&grid, a, tile->low[a] - radius);
    last[a] = bin_along(&grid, a, tile->high[a] + radius);
  }
  vec lane;
  FOR(l, W) lane[l] = l;
  Run *run = tile->runs;
  for (int64_t k = first[2]; k <= last[2]; k++)
    for (int64_t j = first[1]; j <= last[1]; j += W) {
      /* The squares of how far along x the agents reach in each row, at most and at least. */
      vec most = splat(radius * radius), least = most;
      spend(&grid, tile, 1, (double)j + lane, &most, &least);
      if (DIM == 3) spend(&grid, tile, 2, splat(k), &most, &least);
      const vec may = vsqrt(vmax(most, splat(0))) * grid.inverse[0];
      const vec must = vsqrt(vmax(least, splat(0))) * grid.inverse[0];
      const vec ends[4] = {vclamped(left - may, length - 1), vclamped(right + may, length - 1) + 1,
                           vclamped(right - must + 1, length), vclamped(left + must, length)};
      for (int l = 0; l < W && j + l <= last[1]; l++) {
        if (most[l] < 0) continue;
        const int32_t *starts = search->starts + (k * grid.shape[1] + j + l) * grid.shape[0];
        FOR(end, 2) run->near[end] = run->clear[end] = starts[(int64_t)ends[end][l]];
        if (shaded(tile)) in_front(search->grid, starts, tile, j + l, k, run);
        narrow(run->clear, starts[(int64_t)ends[2][l]], starts[(int64_t)ends[3][l]], run->sure);
        run++;
      }
    }
  tile->runs_end = run;
}

/* Fill the tile from column i on, passing over images, and return the column after it.
 * No tile crosses the end of a chunk, so tiles are the same on any number of threads. */
static int64_t next_tile(const Search *search, int64_t i, int64_t last, Tile *tile) {
  const Agents *agents = search->agents;
  const Grid *grid = search->grid;
  double x[3];
  position(agents, i, x);
  const int64_t row_end = search->starts[(row_of(grid, x) + 1) * grid->shape[0]];
  const int64_t chunk_end = (i / CHUNK + 1) * CHUNK;
  if (chunk_end < last) last = chunk_end;
  if (row_end < last) last = row_end > i ? row_end : i + 1;
  /* Agents far apart have no candidates in common, and a clump may lie between them. */
  const double farthest = x[0] + greater(4 * search->radius, TILE * grid->width[1]);
  int count = 0;
  for (; i < last && count < TILE && !(agents->x[i] > farthest); i++)
    if (agents->cell[i] != GONE) tile->column[count++] = i;
  tile->count = count;
  if (!count) return i;
  for (int l = count; l < TILE; l++) tile->column[l] = tile->column[0];
  AXES(a) {
    const double *values = agents->x + a * agents->stride;
    double low = INFINITY, high = -INFINITY;
    VECTORS(v) {
      vec lanes = {0};
      UNROLLED(l, W) {
        const double value = values[tile->column[v * W + l]];
        lanes[l] = value, low = lesser(low, value), high = greater(high, value);
      }
      tile->x[a][v] = lanes;
    }
    tile->low[a] = low, tile->high[a] = high;
  }
  tile->shades_end = tile->shades;
  if (search->screens->longest) find_shades(search, tile);
  find_runs(search, tile);
  return i;
}

/* Clear `seen` in the lanes from which a facet hides the point. */
INLINE void hide(const Tile *tile, const double point[3], mask seen[TILE / W]) {
  for (const Shade *shade = tile->shades; shade < tile->shades_end; shade++) {
    double beyond[3];
    AXES(a) beyond[a] = point[a] - shade->facet->corner[0][a];
    if (dot(beyond, shade->facet->normal) <= 0) continue;
    VECTORS(v) {
      vec sum = {0}, least = {0};
      AXES(k) {
        vec part = {0};
        AXES(a) part += shade->cone[k][a][v] * (point[a] - tile->x[a][v]);
        sum += part, least = vmin(least, part);
      }
      seen[v] &= ~((sum > 1) & (least >= -OVERLAP));
    }
  }
}
