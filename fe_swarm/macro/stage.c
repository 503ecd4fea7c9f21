/* One Runge-Kutta stage of the DG scheme that assembled.py defines, for W cells at a time.
 *
 * The physics is generated from UFL and placed above this text, with the tables of the reference
 * cell. A state is laid out as [block][node][component][lane].
 */
#define BLOCK (NODES * NQ)
#define CURVED_GEOMETRY ((POINTS + FACETS * FACET_POINTS) * DIM * DIM + NODES * NODES + NODES + 1)

typedef struct {
  vec k[CONSTANTS], lowest, highest, sum;
} Sweep;

INLINE vec gather(const double *from, const int32_t *index) {
#if W == 8
  return (vec){from[index[0]], from[index[1]], from[index[2]], from[index[3]],
               from[index[4]], from[index[5]], from[index[6]], from[index[7]]};
#elif W == 4
  return (vec){from[index[0]], from[index[1]], from[index[2]], from[index[3]]};
#else
  return (vec){from[index[0]], from[index[1]]};
#endif
}

INLINE void cell_mean(const int curved, const vec *weights, const vec q[NODES][NQ], vec *mean) {
  UNROLLED(c, NQ) {
    mean[c] = splat(0);
    if (curved) UNROLLED(i, NODES) mean[c] += weights[i] * q[i][c];
    else UNROLLED(i, NODES) mean[c] += MEAN[i] * q[i][c];
  }
}

INLINE void volume_terms(const int curved, const vec *k, const vec *geometry,
                         const vec q[NODES][NQ], vec rate[NODES][NQ]) {
  vec along[POINTS][DIM][NQ];
  FOR(p, POINTS) {
    const vec *g = geometry + (curved ? p * DIM * DIM : 0);
    vec here[NQ] = {0}, f[NQ][DIM];
    UNROLLED(i, NODES) UNROLLED(c, NQ) here[c] += VALUES[p][i] * q[i][c];
    volume_flux(k, here, f[0]);
    UNROLLED(j, DIM) UNROLLED(c, NQ) {
      along[p][j][c] = splat(0);
      UNROLLED(d, DIM) along[p][j][c] += f[c][d] * g[d * DIM + j];
    }
  }
  FOR(c, NQ) {
    vec sum[NODES] = {0};
    FOR(p, POINTS) UNROLLED(j, DIM) UNROLLED(i, NODES) sum[i] += STIFFNESS[j][p][i] * along[p][j][c];
    UNROLLED(i, NODES) rate[i][c] = sum[i];
  }
}

/* Each facet is computed from both sides, so that no cell writes to another. */
INLINE void facet_terms(const int curved, const vec *k, const vec *geometry, const double *source,
                        const int32_t *across, const vec *kinds, const vec q[NODES][NQ],
                        const vec *mean, vec rate[NODES][NQ], vec *rough, vec *perimeter) {
  vec through[FACETS][FACET_POINTS][NQ];
  FOR(f, FACETS) {
    vec theirs[FACET_NODES][NQ], n[DIM], size = {0};
    UNROLLED(i, FACET_NODES) UNROLLED(c, NQ)
      theirs[i][c] = gather(source + c * W, across + (f * FACET_NODES + i) * W);
    FOR(p, FACET_POINTS) {
      if (curved || p == 0) {
        const vec *g = geometry + (curved ? (POINTS + f * FACET_POINTS + p) * DIM * DIM : 0);
        vec square = {0};
        UNROLLED(d, DIM) {
          n[d] = splat(0);
          UNROLLED(j, DIM) n[d] += g[d * DIM + j] * NORMALS[f][j];
          square += n[d] * n[d];
        }
        size = vsqrt(square);
        const vec inverse = 1.0 / size;
        UNROLLED(d, DIM) n[d] *= inverse;
      }
      vec inside[NQ] = {0}, outside[NQ] = {0}, flux[NQ], squares[4];
      UNROLLED(i, FACET_NODES) UNROLLED(c, NQ) {
        inside[c] += TRACE[f][p][i] * q[ON_FACET[f][i]][c];
        outside[c] += TRACE[f][p][i] * theirs[i][c];
      }
      /* Said outright, so that what depends on it alone is computed once for all facets. */
      if (NODES == 1) UNROLLED(c, NQ) inside[c] = q[0][c];
      if (kinds) {
        vec wall[NQ], open[NQ];
        beyond_wall(k, inside, n, wall);
        beyond_opening(k, inside, mean, n, open);
        UNROLLED(c, NQ)
          outside[c] = choose(kinds[f] == 1, wall[c], choose(kinds[f] == 2, open[c], outside[c]));
      }
      facet_flux(k, inside, outside, n, flux);
      UNROLLED(c, NQ) through[f][p][c] = size * flux[c];
      roughness(k, inside, outside, n, flux, squares);
      const vec weight = FACET_WEIGHTS[p] * size;
      UNROLLED(j, 4) rough[j] += weight * squares[j];
      *perimeter += weight;
    }
  }
  FOR(c, NQ) {
    vec sum[NODES];
    UNROLLED(i, NODES) sum[i] = rate[i][c];
    FOR(f, FACETS) FOR(p, FACET_POINTS) UNROLLED(i, NODES) sum[i] -= LIFT[f][p][i] * through[f][p][c];
    UNROLLED(i, NODES) rate[i][c] = sum[i];
  }
}

INLINE void block(const int curved, const int moving, Sweep *restrict sweep, const vec *geometry,
                  const double *source, const int32_t *across, const vec *kinds, const vec *force,
                  const vec q[NODES][NQ], const vec base[NODES][NQ], vec (*restrict result)[NQ]) {
  const vec *k = sweep->k, *mass = geometry + (POINTS + FACETS * FACET_POINTS) * DIM * DIM;
  const vec *weights = mass + NODES * NODES, still[DIM] = {0};
  vec rate[NODES][NQ], next[NODES][NQ], mean[NQ];
  vec troubled = splat(NODES == 1), thinness = splat(1), rough[4] = {0}, epsilon;
  cell_mean(curved, weights, q, mean);

  if (moving && NODES > 1) volume_terms(curved, k, geometry, q, rate);
  else FOR(i, NODES) UNROLLED(c, NQ) rate[i][c] = splat(0);
  if (moving) {
    vec perimeter = {0};
    facet_terms(curved, k, geometry, source, across, kinds, q, mean, rate, rough, &perimeter);
    if (curved) FOR(c, NQ) {
      vec sum[NODES] = {0};
      FOR(i, NODES) FOR(j, NODES) sum[i] += mass[i * NODES + j] * rate[j][c];
      FOR(i, NODES) rate[i][c] = sum[i];
    }
    if (NODES > 1) trouble(k, rough, &troubled);
    thinness = perimeter * (0.5 / MEASURE[0]);
    if (curved) thinness = weights[NODES];
  }

  cell_epsilon(k, rough, &troubled, &thinness, mean, &epsilon);
  FOR(i, NODES)
    advance(k, q[i], rate[i], base[i], force ? force + i * DIM : still, &troubled, &epsilon, next[i]);
  cell_mean(curved, weights, next, mean);
  vec least = mean[0], most = mean[0], share = {0};
  if (NODES > 1) {
    UNROLLED(i, NODES) {
      vec coefficient = {0};
      UNROLLED(j, NODES) if (BERNSTEIN[i][j] != 0) coefficient += BERNSTEIN[i][j] * next[j][0];
      least = vmin(least, coefficient);
      most = vmax(most, coefficient);
    }
    flattening(k, &troubled, &thinness, mean, &least, &most, &share);
  }
  vec highest = sweep->highest, sum = mean[0];
  FOR(i, NODES) {
    vec flat[NQ];
    UNROLLED(c, NQ) flat[c] = next[i][c] - share * (next[i][c] - mean[c]);
    relax(k, flat, &troubled, &epsilon, result[i]);
    highest = vmax(highest, result[i][0]);
    UNROLLED(c, NQ) sum += result[i][c];
  }
  sweep->highest = highest;
  sweep->lowest = vmin(sweep->lowest, mean[0]);
  sweep->sum += sum;
}

/* The blocks of straight cells come first. `edge` gives a block's row of `kinds`, or -1. */
void stage(const double *k, int64_t moving, int64_t straight, int64_t blocks,
           const vec *straight_geometry, const vec *curved_geometry, const int32_t *across,
           const int32_t *edge, const vec *kinds, const vec *force, const vec *source,
           const vec *base, vec *result, double *report) {
  Sweep sweep = {.lowest = splat(INFINITY)};
  FOR(i, CONSTANTS) sweep.k[i] = splat(k[i]);
#define VISIT(curved, geometry)                                                                 \
  block(curved, moving, &sweep, geometry, (const double *)source,                               \
        across + b * FACETS * FACET_NODES * W, edge[b] < 0 ? 0 : kinds + edge[b] * FACETS,      \
        force ? force + b * NODES * DIM : 0, (const vec(*)[NQ])(source + b * BLOCK),            \
        (const vec(*)[NQ])(base + b * BLOCK), (vec(*)[NQ])(result + b * BLOCK))
  for (int64_t b = 0; b < straight; b++) VISIT(0, straight_geometry + b * DIM * DIM);
#if ANY_CURVED
  for (int64_t b = straight; b < blocks; b++)
    VISIT(1, curved_geometry + (b - straight) * CURVED_GEOMETRY);
#endif
  report[0] = -INFINITY, report[1] = report[2] = 0;
  FOR(l, W) {
    report[0] = fmax(report[0], -sweep.lowest[l]);
    report[1] = fmax(report[1], sweep.highest[l]);
    if (!isfinite(sweep.sum[l])) report[2] = 1;
  }
}
