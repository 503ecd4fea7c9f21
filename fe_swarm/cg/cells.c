/* The cell integral of a linear or bilinear form, with a cell in each vector lane.
 *
 * Above this text are its `integrand`, its tables, and FIELDS, which lists its coefficients. A jet
 * is a value and its gradient. The integrand takes the coefficients' jets, and gives the factor of
 * each entry of the test function's jet, or of each pair of entries of the test and trial jets.
 */
#define JET (1 + DIM)
#define CELL_JET (1 + CELL_DIM)
#define COLUMNS (RANK == 2 ? NODES : COMPONENTS)

/* Chunks of one colour share no node, so the threads can add to the result in a fixed order. */
typedef struct {
  int64_t cells, chunk, colours;
  const int32_t *colour_starts, *chunks;
  const vec (*corners)[CORNERS][DIM];
  const uint8_t *curved;
  const int32_t *places;
  struct {
    const double *values;
    const int32_t *nodes;
  } fields[];
} Integral;

typedef struct {
  const Integral *integral;
  const int32_t *chunks;
  double scale, *out;
} Colour;

/* dX_j/dx_d at a point, and |det J|. On a surface, the unit normal is J's third column. */
INLINE vec invert(const vec corners[CORNERS][DIM], int p, vec inverse[DIM][DIM]) {
  vec j[DIM][DIM] = {0}, det = {0};
  UNROLLED(i, CORNERS) UNROLLED(d, DIM) UNROLLED(e, CELL_DIM)
    j[d][e] += SHAPE[p][1 + e][i] * corners[i][d];
  if (CELL_DIM < DIM) {
    vec normal[DIM], square = {0};
    UNROLLED(d, DIM) {
      const int d1 = (d + 1) % DIM, d2 = (d + 2) % DIM;
      normal[d] = j[d1][0] * j[d2][1] - j[d2][0] * j[d1][1];
      square += normal[d] * normal[d];
    }
    UNROLLED(d, DIM) j[d][DIM - 1] = normal[d] / vsqrt(square);
  }
  UNROLLED(d, DIM) UNROLLED(e, DIM) {
    const int d1 = (d + 1) % DIM, d2 = (d + 2) % DIM, e1 = (e + 1) % DIM, e2 = (e + 2) % DIM;
    if (DIM == 2) inverse[e][d] = (d == e ? 1.0 : -1.0) * j[d1][e1];
    else inverse[e][d] = j[d1][e1] * j[d2][e2] - j[d1][e2] * j[d2][e1];
  }
  UNROLLED(e, DIM) det += j[0][e] * inverse[e][0];
  const vec reciprocal = 1 / det;
  UNROLLED(d, DIM) UNROLLED(e, DIM) inverse[e][d] *= reciprocal;
  return vabs(det);
}

INLINE void to_real(const vec inverse[DIM][DIM], const vec reference[CELL_JET], vec *jet) {
  jet[0] = reference[0];
  UNROLLED(d, DIM) {
    jet[1 + d] = splat(0);
    UNROLLED(e, CELL_DIM) jet[1 + d] += reference[1 + e] * inverse[e][d];
  }
}

INLINE void integrate(const Integral *in, int64_t b, double scale, vec sum[NODES][COLUMNS]) {
  int64_t cell[W];
  UNROLLED(l, W) cell[l] = b * W + l < in->cells ? b * W + l : in->cells - 1;
#define GATHER(f, n, size, at)                                                                   \
  vec nodal##f[size][n];                                                                         \
  UNROLLED(i, n) UNROLLED(c, size) nodal##f[c][i] =                                              \
    LANEWISE(in->fields[f].values[(int64_t)in->fields[f].nodes[cell[l] * n + i] * size + c]);
  FIELDS(GATHER)
  vec inverse[DIM][DIM], det = invert(in->corners[b], 0, inverse);
  FOR(p, POINTS) {
    if (CURVES && p && in->curved[b]) det = invert(in->corners[b], p, inverse);
    vec jets[JETS + 1], factors[RANK == 2 ? JET : COMPONENTS][JET], test[NODES][JET];
#define EVALUATE(f, n, size, at)                                                                 \
  UNROLLED(c, size) {                                                                            \
    vec reference[CELL_JET] = {0};                                                               \
    UNROLLED(j, CELL_JET) UNROLLED(i, n) reference[j] += BASIS##f[p][j][i] * nodal##f[c][i];     \
    to_real(inverse, reference, jets + at + c * JET);                                            \
  }
    FIELDS(EVALUATE)
    integrand(jets, factors[0]);
    const vec weight = det * (scale * WEIGHTS[p]);
    UNROLLED(i, NODES) {
      vec reference[CELL_JET];
      UNROLLED(j, CELL_JET) reference[j] = splat(TEST[p][j][i]);
      to_real(inverse, reference, test[i]);
    }
    UNROLLED(c, COLUMNS) {
      vec factor[JET] = {0};
      int used[JET] = {0};
      UNROLLED(j, JET) {
        if (RANK == 1 && USED[c][j]) factor[j] = weight * factors[c][j], used[j] = 1;
        if (RANK == 2) UNROLLED(k, JET) if (USED[k][j])
          factor[j] += weight * factors[k][j] * test[c][k], used[j] = 1;
      }
      UNROLLED(i, NODES) UNROLLED(j, JET) if (used[j]) sum[i][c] += factor[j] * test[i][j];
    }
  }
}

static void chunk_of_cells(void *arguments, int64_t piece) {
  const Colour *colour = arguments;
  const Integral *in = colour->integral;
  const int64_t first = colour->chunks[piece] * in->chunk;
  const int64_t end = first + in->chunk < in->cells ? first + in->chunk : in->cells;
  double *restrict out = colour->out;
  for (int64_t b = first / W; b * W < end; b++) {
    vec sum[NODES][COLUMNS] = {0};
    integrate(in, b, colour->scale, sum);
    for (int l = 0; l < W && b * W + l < end; l++) FOR(i, NODES) {
      const int64_t row = (b * W + l) * NODES + i;
      UNROLLED(c, COLUMNS) {
        if (RANK == 2) out[in->places[row * NODES + c]] += sum[i][c][l];
        else out[(int64_t)in->places[row] * COLUMNS + c] += sum[i][c][l];
      }
    }
  }
}

void add(const Integral *in, double scale, double *out) {
  FOR(c, in->colours) {
    const int32_t first = in->colour_starts[c], count = in->colour_starts[c + 1] - first;
    share(chunk_of_cells, &(Colour){in, in->chunks + first, scale, out}, count);
  }
}
