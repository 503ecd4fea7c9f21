/* One Runge-Kutta stage of the upwind DG form in transport.py, for W directions at a time.
 *
 * The fluxes are generated from UFL and placed above this text, with the tables of the reference
 * cell. A state is laid out as [cell][node][direction], with `stride` vectors of directions.
 */
#define MASS_AT ((POINTS + FACETS * FACET_POINTS) * 4)
#define CURVED_GEOMETRY (MASS_AT + NODES * NODES + NODES + 1)

INLINE void transport(const int curved, const double *geometry, const vec *velocity, const vec *f,
                      const vec *source, int64_t stride, const int32_t *across, vec *rate) {
  if (NODES > 1) FOR(p, POINTS) {
    const double *g = geometry + (curved ? 4 * p : 0);
    vec here = {0}, flux[2];
    UNROLLED(i, NODES) here += VALUES[p][i] * f[i];
    volume_flux(&here, velocity, flux);
    UNROLLED(j, 2) {
      const vec along = flux[0] * g[j] + flux[1] * g[2 + j];
      UNROLLED(i, NODES) rate[i] += STIFFNESS[j][p][i] * along;
    }
  }
  UNROLLED(s, FACETS) {
    vec theirs[FACET_NODES] = {0};
    if (across[s * FACET_NODES] >= 0)
      UNROLLED(i, FACET_NODES) theirs[i] = source[across[s * FACET_NODES + i] * stride];
    FOR(p, FACET_POINTS) {
      const double *g = geometry + (curved ? 4 * (POINTS + s * FACET_POINTS + p) : 0);
      vec n[2], inside = {0}, outside = {0}, flux;
      /* The flux is proportional to n, which can therefore carry the facet's size. */
      UNROLLED(d, 2) n[d] = splat(g[2 * d] * NORMALS[s][0] + g[2 * d + 1] * NORMALS[s][1]);
      UNROLLED(i, FACET_NODES) {
        inside += TRACE[s][p][i] * f[ON_FACET[s][i]];
        outside += TRACE[s][p][i] * theirs[i];
      }
      facet_flux(&inside, &outside, velocity, n, &flux);
      UNROLLED(i, NODES) rate[i] -= LIFT[s][p][i] * flux;
    }
  }
  if (curved) {
    vec sum[NODES] = {0};
    FOR(i, NODES) FOR(j, NODES) sum[i] += geometry[MASS_AT + i * NODES + j] * rate[j];
    FOR(i, NODES) rate[i] = sum[i];
  }
}

INLINE void cell(const int curved, double dt, double weight, int64_t stride, const vec *velocities,
                 const double *geometry, const int32_t *across, const vec *inflow,
                 const vec *carried, const vec *own_carried, const vec *own, const vec *base,
                 vec *restrict result) {
  const double *weights = curved ? geometry + MASS_AT + NODES * NODES : MEAN;
  for (int64_t v = 0; v < stride; v++) {
    const vec velocity[2] = {velocities[v], velocities[stride + v]};
    vec f[NODES], moving[NODES], rate[NODES] = {0}, mean = {0}, least = splat(INFINITY), share;
    UNROLLED(i, NODES) f[i] = own[i * stride + v];
    UNROLLED(i, NODES) moving[i] = own_carried[i * stride + v];
    if (dt != 0) transport(curved, geometry, velocity, moving, carried + v, stride, across, rate);
    if (inflow) UNROLLED(i, NODES) rate[i] += inflow[i * stride + v];
    UNROLLED(i, NODES) {
      f[i] += dt * rate[i];
      f[i] += (1 - weight) * (base[i * stride + v] - f[i]);
      mean += weights[i] * f[i];
    }
    UNROLLED(i, NODES) {
      vec coefficient = {0};
      UNROLLED(j, NODES) if (BERNSTEIN[i][j] != 0) coefficient += BERNSTEIN[i][j] * f[j];
      least = vmin(least, coefficient);
    }
    excess_variation(&mean, &least, &share);
    UNROLLED(i, NODES) result[i * stride + v] = vmax(vmin(splat(0), mean), f[i] - share * (f[i] - mean));
  }
}

/* `rows` gives each cell's row of the curved geometry and of the inflow, or -1. */
typedef struct {
  int64_t cells, directions;
  const vec *velocities;
  const double *straight, *curved;
  const int32_t *across, (*rows)[2];
  const vec *inflow;
} Mesh;

typedef struct {
  const Mesh *mesh;
  int64_t pieces;
  double dt, weight;
  const vec *carried, *source, *base;
  vec *result;
} Stage;

static void piece_of_stage(void *arguments, int64_t piece) {
  const Stage s = *(Stage *)arguments;
  const Mesh m = *s.mesh;
  const int64_t stride = m.directions / W, size = NODES * stride;
  const int64_t end = start_of(piece + 1, s.pieces, m.cells);
#define VISIT(is_curved, geometry)                                                            \
  cell(is_curved, s.dt, s.weight, stride, m.velocities, geometry,                             \
       m.across + c * FACETS * FACET_NODES, m.rows[c][1] < 0 ? 0 : m.inflow + m.rows[c][1] * size, \
       s.carried, s.carried + c * size, s.source + c * size, s.base + c * size, s.result + c * size)
  for (int64_t c = start_of(piece, s.pieces, m.cells); c < end; c++)
    if (m.rows[c][0] < 0) VISIT(0, m.straight + 4 * c);
    else VISIT(1, m.curved + (int64_t)m.rows[c][0] * CURVED_GEOMETRY);
}

void stage(const Mesh *mesh, double dt, double weight, const vec *carried, const vec *source,
           const vec *base, vec *result) {
  const int64_t pieces = pieces_of(mesh->cells, 1 + 20000 / (NODES * mesh->directions));
  share(piece_of_stage, &(Stage){mesh, pieces, dt, weight, carried, source, base, result}, pieces);
}
