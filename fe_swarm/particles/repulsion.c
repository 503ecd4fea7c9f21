/* The push -strength * sum of grad phi on each agent, for phi = (1 - r/radius)^2.
 *
 * A boundary mirrors the agents, who would otherwise be pressed against it from one side only. */

typedef struct {
  Lanes crowd, push[DIM];
} Sums;

/* Keep the depth of a shade only in the lanes for which its facet is a mirror, and list the
 * shades that have such lanes. */
static int64_t find_mirrors(Tile *tile, const Shade **mirrors) {
  int64_t count = 0;
  for (Shade *shade = tile->shades; shade < tile->shades_end; shade++) {
    const double *normal = shade->facet->normal;
    int lanes = 0;
    FOR(l, tile->count) {
      int facing = LANE(shade->depth, l) > 0;
      AXES(k) {
        double part = 0;
        AXES(a) part += LANE(shade->cone[k][a], l) * normal[a];
        facing &= part >= 0;
      }
      for (int64_t m = 0; m < count; m++) /* the next facet of a curved wall is the same mirror */
        facing &= !LANE(mirrors[m]->depth, l) || dot(mirrors[m]->facet->normal, normal) < 0.7;
      if (!facing) LANE(shade->depth, l) = 0;
      lanes += facing;
    }
    if (lanes) mirrors[count++] = shade;
  }
  return count;
}

/* The push lacks its constant factor, -2/radius. */
INLINE void add_pair(const vec offset[DIM], mask seen, double radius, int v, Sums *sums) {
  vec square = splat(1e-200);
  AXES(a) square += offset[a] * offset[a];
  const vec distance = vsqrt(square);
  const vec gap = only(seen, vmax(1 - distance * (1 / radius), splat(0))), factor = gap / distance;
  sums->crowd[v] += gap * gap;
  AXES(a) sums->push[a][v] += factor * offset[a];
}

INLINE Sums sum_tile(const Search *search, const Tile *tile, const Shade **mirrors,
                     int64_t mirrored, const int screened) {
  Sums sums = {0};
  Lanes columns;
  FOR(l, TILE) LANE(columns, l) = tile->column[l];
  for (const Run *run = tile->runs; run < tile->runs_end; run++) {
    for (int64_t j = run->near[0]; j < run->near[1]; j++) {
      double point[3];
      position(search->agents, j, point);
      mask seen[TILE / W];
      VECTORS(v) seen[v] = splat(0) == 0;
      if (screened && (j < run->clear[0] || j >= run->clear[1])) hide(tile, point, seen);
      VECTORS(v) {
        vec offset[DIM], image[DIM];
        AXES(a) offset[a] = point[a] - tile->x[a][v];
        add_pair(offset, seen[v], search->radius, v, &sums);
        for (int64_t m = 0; screened && m < mirrored; m++) {
          const double *normal = mirrors[m]->facet->normal;
          vec depth = mirrors[m]->depth[v];
          /* Its own image would bar an agent from ever leaving. */
          const mask reflected = seen[v] & (depth > 0) & (columns[v] != (double)j);
          AXES(a) depth -= offset[a] * normal[a];
          AXES(a) image[a] = offset[a] + 2 * vabs(depth) * normal[a];
          add_pair(image, reflected, search->radius, v, &sums);
        }
      }
    }
  }
  return sums;
}

/* The pushes go to spare->x, and the greatest sum of phi in each chunk to `crowds`. */
int64_t repulsion(const Grid *grid, const int32_t *starts, const Screens *screens,
                  const Agents *agents, double radius, double strength, const Agents *spare,
                  double *crowds, int64_t first, int64_t last) {
  const Search search = {grid, starts, screens, agents, radius};
  Tile tile;
  if (!allocate(&search, &tile)) return -1;
  const Shade **mirrors = malloc((most_shades(screens) + 1) * sizeof *mirrors);
  if (!mirrors) return free(tile.shades), -1;
  AXES(a) memset(spare->x + a * spare->stride + first, 0, (last - first) * sizeof(double));
  for (int64_t i = first; i < last;) {
    double *crowd = crowds + i / CHUNK;
    i = next_tile(&search, i, last, &tile);
    if (!tile.count) continue;
    const Sums sums = shaded(&tile)
                          ? sum_tile(&search, &tile, mirrors, find_mirrors(&tile, mirrors), 1)
                          : sum_tile(&search, &tile, mirrors, 0, 0);
    FOR(l, tile.count) {
      double *push = spare->x + tile.column[l];
      AXES(a) push[a * spare->stride] = -2 * strength / radius * LANE(sums.push[a], l);
      *crowd = greater(*crowd, LANE(sums.crowd, l));
    }
  }
  free(mirrors), free(tile.shades);
  return 0;
}
