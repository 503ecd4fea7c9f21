/* One Runge-Kutta stage of the DG scheme that forms.py and nodal.py define, for W cells at a time.
 *
 * The physics is generated from UFL and placed above this text, with the tables of the reference
 * cell. A state has NQ unknowns, and is laid out as [block][node][component][lane]. So are the
 * GIVEN fields. The pointwise functions take the two together, as NV variables. A flux has NF rows:
 * those of the unknowns, and those that give the gradients of the potentials. DIM is the
 * dimension of the cells.
 *
 * On a SURFACE, vectors have components in each cell's own frame. IS_VECTOR marks the first of them
 * among the variables, and IS_VECTOR_ROW among the rows of a flux.
 */
#define NV (NQ + GIVEN)
#define BLOCK (NODES * NQ)
#define METRIC (DIM * DIM)
#define MASS_AT ((POINTS + FACETS * FACET_POINTS) * METRIC)
#define WEIGHTS_AT (MASS_AT + NODES * NODES)
#define TURNS_AT (WEIGHTS_AT + NODES + 1)
#define CONNECTION_AT (TURNS_AT + 2 * FACETS * FACET_POINTS)
#define CURVED_GEOMETRY (SURFACE ? CONNECTION_AT + 2 * POINTS : TURNS_AT)
#define STRAIGHT_GEOMETRY (METRIC + (SURFACE ? 2 * FACETS : 0))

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

/* The given fields of a block, or NULL for fields that are zero. Their values beyond its facets
 * are copies, one field `apart` from the next, since gathering them anew misses the cache. The
 * compiler drops all work on the fields that the system's functions do not read. */
typedef struct {
  const vec *own, *beyond;
  int64_t apart;
} Given;

INLINE vec variable(const vec q[NODES][NQ], Given given, int node, int c) {
  return c < NQ ? q[node][c] : given.own ? given.own[node * GIVEN + c - NQ] : splat(0);
}

/* The same at a node beyond a facet. `across` has the places of the first unknown at those. */
INLINE vec variable_at(const double *source, Given given, int64_t node, const int32_t *across,
                       int c) {
  if (c < NQ) return gather(source + c * W, across + node * W);
  return given.own ? given.beyond[(c - NQ) * given.apart + node] : splat(0);
}

/* A curved block has so much geometry that waiting for it would double the time. So each of its
 * quadrature points asks for a share of the next block's. */
INLINE void fetch_ahead(const vec *geometry, int point) {
  const int share = CURVED_GEOMETRY / (POINTS + FACETS * FACET_POINTS) + 1;
  UNROLLED(i, share) __builtin_prefetch(geometry + CURVED_GEOMETRY + point * share + i, 0, 2);
}

INLINE void cell_mean(const int curved, const vec *weights, const vec q[NODES][NQ], Given given,
                      vec *mean) {
  UNROLLED(c, NV) {
    mean[c] = splat(0);
    if (curved) UNROLLED(i, NODES) mean[c] += weights[i] * variable(q, given, i, c);
    else UNROLLED(i, NODES) mean[c] += MEAN[i] * variable(q, given, i, c);
  }
}

INLINE void volume_terms(const int curved, const vec *k, const vec *geometry,
                         const vec q[NODES][NQ], Given given, vec rate[NODES][NF]) {
  vec along[POINTS][DIM][NF];
  FOR(p, POINTS) {
    const vec *g = geometry + (curved ? p * METRIC : 0);
    if (curved) fetch_ahead(geometry, p);
    vec here[NV] = {0}, f[NF][DIM];
    UNROLLED(i, NODES) UNROLLED(c, NV) here[c] += VALUES[p][i] * variable(q, given, i, c);
    volume_flux(k, here, f[0]);
    UNROLLED(j, DIM) UNROLLED(c, NF) {
      along[p][j][c] = splat(0);
      UNROLLED(d, DIM) along[p][j][c] += f[c][d] * g[d * DIM + j];
    }
  }
  FOR(c, NF) {
    vec sum[NODES] = {0};
    FOR(p, POINTS) UNROLLED(j, DIM) UNROLLED(i, NODES)
      sum[i] += STIFFNESS[j][p][i] * along[p][j][c];
    /* The frame turns as a vector is carried along, which trades its two components. */
    const int other = IS_VECTOR_ROW[c] ? c + 1 : c && IS_VECTOR_ROW[c - 1] ? c - 1 : c;
    if (SURFACE && curved && other != c) FOR(p, POINTS) {
      const vec *twist = geometry + CONNECTION_AT + 2 * p;
      const vec traded = twist[0] * along[p][0][other] + twist[1] * along[p][1][other];
      UNROLLED(i, NODES) sum[i] += ((other - c) * LOAD[p][i]) * traded;
    }
    UNROLLED(i, NODES) rate[i][c] = sum[i];
  }
}

/* Each facet is computed from both sides, so that no cell writes to another. */
INLINE void facet_terms(const int curved, const vec *k, const vec *geometry, const double *source,
                        const int32_t *across, const vec *kinds, const vec q[NODES][NQ],
                        Given given, const vec *mean, vec rate[NODES][NF], vec *rough,
                        vec *perimeter, vec through[FACETS][FACET_POINTS][NF]) {
  FOR(f, FACETS) {
    vec theirs[FACET_NODES][NV], n[DIM], size = {0};
    UNROLLED(i, FACET_NODES) UNROLLED(c, NV)
      theirs[i][c] = variable_at(source, given, f * FACET_NODES + i, across, c);
    FOR(p, FACET_POINTS) {
      if (curved) fetch_ahead(geometry, POINTS + f * FACET_POINTS + p);
      if (curved || p == 0) {
        const vec *g = geometry + (curved ? (POINTS + f * FACET_POINTS + p) * METRIC : 0);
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
      vec inside[NV] = {0}, outside[NV] = {0}, flux[NF], squares[SENSORS];
      UNROLLED(i, FACET_NODES) UNROLLED(c, NV) {
        inside[c] += TRACE[f][p][i] * variable(q, given, ON_FACET[f][i], c);
        outside[c] += TRACE[f][p][i] * theirs[i][c];
      }
      if (SURFACE) {
        const vec *turn =
          geometry + (curved ? TURNS_AT + 2 * (f * FACET_POINTS + p) : METRIC + 2 * f);
        UNROLLED(c, NV - 1) if (IS_VECTOR[c]) {
          const vec first = outside[c], second = outside[c + 1];
          outside[c] = turn[0] * first - turn[1] * second;
          outside[c + 1] = turn[1] * first + turn[0] * second;
        }
      }
      /* Said outright, so that what depends on it alone is computed once for all facets. */
      if (NODES == 1) UNROLLED(c, NV) inside[c] = variable(q, given, 0, c);
      if (kinds) {
        vec wall[NV], open[NV];
        beyond_wall(k, inside, n, wall);
        beyond_opening(k, inside, mean, n, open);
        UNROLLED(c, NV)
          outside[c] = choose(kinds[f] == 1, wall[c], choose(kinds[f] == 2, open[c], outside[c]));
      }
      facet_flux(k, inside, outside, n, flux);
#if ANY_EXIT
      if (kinds) {
        vec leaving[NQ];
        exit_flux(k, inside, n, leaving);
        UNROLLED(c, NQ) flux[c] = choose(kinds[f] == 3, leaving[c], flux[c]);
      }
#endif
      UNROLLED(c, NF) through[f][p][c] = size * flux[c];
      roughness(k, inside, outside, n, flux, squares);
      const vec weight = FACET_WEIGHTS[p] * size;
      UNROLLED(j, SENSORS) rough[j] += weight * squares[j];
      *perimeter += weight;
    }
  }
  FOR(c, NF) {
    vec sum[NODES];
    UNROLLED(i, NODES) sum[i] = rate[i][c];
    FOR(f, FACETS) FOR(p, FACET_POINTS) UNROLLED(i, NODES) sum[i] -= LIFT[f][p][i] * through[f][p][c];
    UNROLLED(i, NODES) rate[i][c] = sum[i];
  }
}

/* Gives the `result`, its `mean`, and the flux that passed `through` the facets. */
INLINE void block(const int curved, const int moving, const vec *restrict k, const vec *geometry,
                  const double *source, const int32_t *across, const vec *kinds, Given given,
                  const vec q[NODES][NQ], const vec base[NODES][NQ], vec (*restrict result)[NQ],
                  vec mean[NV], vec through[FACETS][FACET_POINTS][NF]) {
  const vec *mass = geometry + MASS_AT, *weights = geometry + WEIGHTS_AT;
  vec rate[NODES][NF], next[NODES][NQ];
  vec troubled = splat(NODES == 1), thinness = splat(1), rough[SENSORS] = {0}, value;
  cell_mean(curved, weights, q, given, mean);

  if (moving && NODES > 1) volume_terms(curved, k, geometry, q, given, rate);
  else FOR(i, NODES) UNROLLED(c, NF) rate[i][c] = splat(0);
  if (moving) {
    vec perimeter = {0};
    facet_terms(curved, k, geometry, source, across, kinds, q, given, mean, rate, rough,
                &perimeter, through);
    if (curved) FOR(c, NF) {
      vec sum[NODES] = {0};
      FOR(i, NODES) FOR(j, NODES) sum[i] += mass[i * NODES + j] * rate[j][c];
      FOR(i, NODES) rate[i][c] = sum[i];
    }
    if (NODES > 1) trouble(k, rough, &troubled);
    thinness = perimeter * (0.5 / MEASURE[0]);
    if (curved) thinness = weights[NODES];
  }

  cell_value(k, rough, &troubled, &thinness, mean, &value);
  FOR(i, NODES) {
    vec here[NV];
    UNROLLED(c, NV) here[c] = variable(q, given, i, c);
    advance(k, here, rate[i], base[i], &troubled, &value, next[i]);
  }
  cell_mean(curved, weights, next, given, mean);
  vec least[DENSITIES + 1], most[DENSITIES + 1], lost = {0};
  if (NODES > 1) {
    UNROLLED(d, DENSITIES) {
      least[d] = most[d] = mean[DENSITY[d]];
      UNROLLED(i, NODES) {
        vec coefficient = {0};
        UNROLLED(j, NODES)
          if (BERNSTEIN[i][j] != 0) coefficient += BERNSTEIN[i][j] * next[j][DENSITY[d]];
        least[d] = vmin(least[d], coefficient);
        most[d] = vmax(most[d], coefficient);
      }
    }
    flattening(k, &troubled, &thinness, mean, least, most, &lost);
  }
  FOR(i, NODES) {
    vec flat[NV];
    UNROLLED(c, NV) flat[c] = variable(next, given, i, c);
    UNROLLED(c, NQ) flat[c] -= lost * (flat[c] - mean[c]);
    restore(k, flat, &troubled, &value, result[i]);
  }
}

/* A block to visit, with a bit for each lane that is to be written, and each to be counted. */
typedef struct {
  int32_t block, written, counted;
} Visit;

/* The blocks of straight cells come first. `edge` gives a block's row of `kinds`, or -1, and
 * `rows` a cell's row of the flux register. */
typedef struct {
  int64_t straight;
  const vec *straight_geometry, *curved_geometry;
  const int32_t *across, *edge;
  const vec *kinds, *given, *beyond;
  int64_t apart;
  const int32_t *rows;
  double (*outflows)[FACETS][NQ];
} Mesh;

typedef struct {
  const Mesh *mesh;
  int64_t count, pieces, moving;
  const Visit *visits;
  const double *k;
  double duration;
  const vec *source, *base;
  vec *result;
  double (*reports)[3];
} Stage;

INLINE mask lanes(int32_t bits) {
  mask chosen;
  UNROLLED(l, W) chosen[l] = -(bits >> l & 1);
  return chosen;
}

/* Without constants, a stage only copies its cells. */
static void piece_of_stage(void *arguments, int64_t piece) {
  const Stage s = *(Stage *)arguments;
  const Mesh m = *s.mesh;
  vec k[CONSTANTS], lowest = splat(INFINITY), highest = {0}, sum = {0};
  if (s.k) FOR(i, CONSTANTS) k[i] = splat(s.k[i]);
  const int64_t end = start_of(piece + 1, s.pieces, s.count);
  for (int64_t v = start_of(piece, s.pieces, s.count); v < end; v++) {
    const Visit visit = s.visits[v];
    const int64_t b = visit.block;
    const int curved = ANY_CURVED && b >= m.straight, whole = visit.written == (1 << W) - 1;
    const vec *geometry = curved ? m.curved_geometry + (b - m.straight) * CURVED_GEOMETRY
                                 : m.straight_geometry + b * STRAIGHT_GEOMETRY;
    const vec(*q)[NQ] = (const vec(*)[NQ])(s.source + b * BLOCK);
    vec aside[NODES][NQ], (*result)[NQ] = (vec(*)[NQ])(s.result + b * BLOCK);
    vec through[FACETS][FACET_POINTS][NF], mean[NV], (*found)[NQ] = whole ? result : aside;
    Given given = {0};
    if (m.given)
      given = (Given){m.given + b * NODES * GIVEN, m.beyond + b * FACETS * FACET_NODES, m.apart};
#define VISIT(curved)                                                                          \
  block(curved, s.moving, k, geometry, (const double *)s.source,                               \
        m.across + b * FACETS * FACET_NODES * W, m.edge[b] < 0 ? 0 : m.kinds + m.edge[b] * FACETS, \
        given, q, (const vec(*)[NQ])(s.base + b * BLOCK), found, mean, through)
    if (!s.k) {
      cell_mean(curved, geometry + (curved ? WEIGHTS_AT : 0), q, given, mean);
      FOR(i, NODES) UNROLLED(c, NQ) found[i][c] = q[i][c];
    } else if (curved) VISIT(1);
    else VISIT(0);

    vec least = lowest, most = highest, all = {0};
    UNROLLED(d, DENSITIES) {
      least = vmin(least, mean[DENSITY[d]]), all += mean[DENSITY[d]];
      UNROLLED(i, NODES) most = vmax(most, found[i][DENSITY[d]]);
    }
    UNROLLED(i, NODES) UNROLLED(c, NQ) all += found[i][c];
    if (!whole) {
      const mask written = lanes(visit.written);
      FOR(i, NODES) UNROLLED(c, NQ) result[i][c] = choose(written, aside[i][c], result[i][c]);
      least = choose(written, least, lowest);
      most = choose(written, most, highest);
      all = choose(written, all, splat(0));
    }
    lowest = least, highest = most, sum += all;
    if (visit.counted && s.moving) FOR(l, W) if (visit.counted >> l & 1) {
      double(*outflow)[NQ] = m.outflows[m.rows[b * W + l]];
      FOR(f, FACETS) FOR(p, FACET_POINTS) FOR(c, NQ)
        outflow[f][c] += s.duration * FACET_WEIGHTS[p] * through[f][p][c][l];
    }
  }
  double *report = s.reports[piece];
  report[0] = -INFINITY, report[1] = report[2] = 0;
  FOR(l, W) {
    report[0] = fmax(report[0], -lowest[l]);
    report[1] = fmax(report[1], highest[l]);
    if (!isfinite(sum[l])) report[2] = 1;
  }
}

void stage(const Mesh *mesh, int64_t count, const Visit *visits, const double *k, int64_t moving,
           double duration, const vec *source, const vec *base, vec *result, double *report) {
  const int64_t pieces = pieces_of(count, (k ? 600 : 6000) / (NODES * W));
  double reports[MOST_PIECES][3];
  Stage s = {mesh, count, pieces, moving, visits, k, duration, source, base, result, reports};
  share(piece_of_stage, &s, pieces);
  FOR(i, 3) report[i] = reports[0][i];
  FOR(piece, pieces) FOR(i, 3) report[i] = fmax(report[i], reports[piece][i]);
}

/* Copies between a state and a field of shape [cell][node][component], whose cells have `slots`. */
typedef struct {
  int64_t cells, pieces, reading;
  const int64_t *slots;
  double *state, (*field)[BLOCK];
} Transfer;

static void piece_of_transfer(void *arguments, int64_t piece) {
  const Transfer t = *(Transfer *)arguments;
  const int64_t end = start_of(piece + 1, t.pieces, t.cells);
  for (int64_t c = start_of(piece, t.pieces, t.cells); c < end; c++) {
    double *lane = t.state + t.slots[c] / W * BLOCK * W + t.slots[c] % W;
    if (t.reading) FOR(i, BLOCK) t.field[c][i] = lane[i * W];
    else FOR(i, BLOCK) lane[i * W] = t.field[c][i];
  }
}

void transfer(int64_t cells, const int64_t *slots, int64_t reading, double *state,
              double (*field)[BLOCK]) {
  const int64_t pieces = pieces_of(cells, 20000 / BLOCK);
  share(piece_of_transfer, &(Transfer){cells, pieces, reading, slots, state, field}, pieces);
}
