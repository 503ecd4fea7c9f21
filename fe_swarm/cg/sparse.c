/* Products with a sparse matrix, and a step of conjugate gradients. See sparse.py for the layout.
 *
 * Each window of rows is one piece of work and has its own sums, so the threads do not show.
 */
typedef struct {
  int64_t nodes, owned, windows;
  const int32_t *starts, (*rows)[GROUP], (*columns)[GROUP];
} Pattern;

/* What the boundary adds, by rows of single components: `first` is each window's first row. */
typedef struct {
  const int32_t *first, *rows, *starts, *columns;
  const double *values;
} Edge;

typedef struct {
  const Pattern *pattern;
  const Edge *edge;
  int64_t size;
  const double (*values)[GROUP];
  double edge_scale;
  const double *x;
  double *y, (*sums)[3];
} Product;

INLINE void multiply_window(const int size, const Product *job, int64_t window) {
  const Pattern p = *job->pattern;
  const double *restrict x = job->x;
  double *restrict y = job->y;
  const int64_t first = window * WINDOW, end = first + WINDOW < p.nodes ? first + WINDOW : p.nodes;
  for (int64_t g = first / GROUP; g * GROUP < end; g++) {
    typedef double two __attribute__((vector_size(16), aligned(8), may_alias));
    /* Two components of a row go together, and so does an odd one with that of the next row. */
    two pairs[GROUP] = {0}, odd[GROUP / 2] = {0};
    for (int64_t e = p.starts[g]; e < p.starts[g + 1]; e++) {
      const double *at[GROUP], *values = job->values[e];
      UNROLLED(r, GROUP) at[r] = x + (int64_t)p.columns[e][r] * size;
      if (size > 1) UNROLLED(r, GROUP) pairs[r] += values[r] * *(const two *)at[r];
      if (size % 2) UNROLLED(r, GROUP / 2) {
        const two lasts = {at[2 * r][size - 1], at[2 * r + 1][size - 1]};
        odd[r] += *(const two *)(values + 2 * r) * lasts;
      }
    }
    UNROLLED(r, GROUP) if (p.rows[g][r] >= 0) {
      double *at = y + (int64_t)p.rows[g][r] * size;
      if (size > 1) *(two *)at = pairs[r];
      if (size % 2) at[size - 1] = odd[r / 2][r % 2];
    }
  }
  if (job->edge) {
    const Edge edge = *job->edge;
    for (int i = edge.first[window]; i < edge.first[window + 1]; i++) {
      double sum = 0;
      for (int e = edge.starts[i]; e < edge.starts[i + 1]; e++)
        sum += edge.values[e] * x[edge.columns[e]];
      y[edge.rows[i]] += job->edge_scale * sum;
    }
  }
  if (job->sums) {
    double sum = 0;
    for (int64_t i = first * size; i < end * size; i++) sum += x[i] * y[i];
    job->sums[window][2] = sum;
  }
}

static void product_piece(void *arguments, int64_t window) {
  const Product *job = arguments;
  if (job->size == 1) multiply_window(1, job, window);
  else if (job->size == 2) multiply_window(2, job, window);
  else multiply_window(3, job, window);
}

void multiply(const Pattern *pattern, const Edge *edge, int64_t size, const double (*values)[GROUP],
              double edge_scale, const double *x, double *y) {
  Product job = {pattern, edge, size, values, edge_scale, x, y, 0};
  share(product_piece, &job, pattern->windows);
}

typedef struct {
  int64_t count, pieces;
  const double *a, *b;
  double scale, *out;
} Sum;

static void sum_piece(void *arguments, int64_t piece) {
  const Sum s = *(Sum *)arguments;
  const int64_t end = start_of(piece + 1, s.pieces, s.count);
  for (int64_t i = start_of(piece, s.pieces, s.count); i < end; i++)
    s.out[i] = __builtin_fma(s.scale, s.b[i], s.a[i]);
}

/* out = a + scale b */
void combine(int64_t count, const double *a, double scale, const double *b, double *out) {
  const int64_t pieces = pieces_of(count, 16384);
  share(sum_piece, &(Sum){count, pieces, a, b, scale, out}, pieces);
}

/* The inverse of the diagonal, and of the whole blocks of the `nodes` whose components are coupled.
 * `first` is each window's first of those. */
typedef struct {
  double *inverse_diagonal, *blocks;
  const int32_t *first, *nodes;
} Jacobi;

/* For the diagonal a + scale b. The other entries of the blocks are scale `couplings`. */
void invert(const Jacobi *jacobi, int64_t rows, int64_t count, int64_t size, const double *a,
            const double *b, const double *couplings, double scale) {
  for (int64_t i = 0; i < rows; i++) jacobi->inverse_diagonal[i] = 1 / (a[i] + scale * b[i]);
  for (int64_t k = 0; k < count; k++) {
    double (*block)[size] = (double (*)[size])(jacobi->blocks + k * size * size);
    const int64_t at = jacobi->nodes[k] * size;
    FOR(c, size) FOR(d, size) block[c][d] = scale * couplings[(k * size + c) * size + d];
    FOR(c, size) block[c][c] = a[at + c] + scale * b[at + c];
    FOR(c, size) { /* Gauss and Jordan's elimination, which a definite block allows in any order */
      const double pivot = 1 / block[c][c];
      block[c][c] = 1;
      FOR(d, size) block[c][d] *= pivot;
      FOR(other, size) if (other != c) {
        const double factor = block[other][c];
        block[other][c] = 0;
        FOR(d, size) block[other][d] -= factor * block[c][d];
      }
    }
  }
}

/* The residual r, z = r times Jacobi's inverse, w = A z, the direction p, and s = A p. */
typedef struct {
  const Pattern *pattern;
  int64_t size;
  double *x, *r, *z, *w, *p, *s, (*sums)[3], *totals;
} Vectors;

typedef struct {
  const Vectors *v;
  Jacobi jacobi;
  double alpha, beta;
} Update;

static void update_piece(void *arguments, int64_t window) {
  const Update u = *(Update *)arguments;
  const Vectors v = *u.v;
  const double *inverse = u.jacobi.inverse_diagonal;
  double *restrict x = v.x, *restrict r = v.r, *restrict z = v.z;
  double *restrict p = v.p, *restrict s = v.s;
  const int64_t first = window * WINDOW, last = first + WINDOW;
  const int64_t end = (last < v.pattern->nodes ? last : v.pattern->nodes) * v.size;
  const int64_t owned = (last < v.pattern->owned ? last : v.pattern->owned) * v.size;
  if (u.alpha) {
#pragma GCC ivdep
    for (int64_t i = first * v.size; i < end; i++) {
      p[i] = z[i] + u.beta * p[i], s[i] = v.w[i] + u.beta * s[i];
      x[i] += u.alpha * p[i], r[i] -= u.alpha * s[i];
      z[i] = r[i] * inverse[i];
    }
  } else
    for (int64_t i = first * v.size; i < end; i++) p[i] = s[i] = 0, z[i] = r[i] * inverse[i];
  for (int64_t k = u.jacobi.first[window]; k < u.jacobi.first[window + 1]; k++) FOR(c, v.size) {
    const double *row = u.jacobi.blocks + (k * v.size + c) * v.size;
    const int64_t at = u.jacobi.nodes[k] * v.size;
    z[at + c] = 0;
    FOR(d, v.size) z[at + c] += row[d] * r[at + d];
  }
  double zz = 0, rz = 0;
  for (int64_t i = first * v.size; i < owned; i++) zz += z[i] * z[i], rz += r[i] * z[i];
  v.sums[window][0] = zz, v.sums[window][1] = rz;
}

/* Moves by alpha along the new direction, or starts if that is 0. The totals are z·z, r·z, w·z. */
void iterate(const Vectors *v, const Edge *edge, const double (*values)[GROUP], double edge_scale,
             const Jacobi *jacobi, double alpha, double beta) {
  const int64_t windows = v->pattern->windows;
  share(update_piece, &(Update){v, *jacobi, alpha, beta}, windows);
  Product job = {v->pattern, edge, v->size, values, edge_scale, v->z, v->w, v->sums};
  share(product_piece, &job, windows);
  FOR(j, 3) v->totals[j] = 0;
  FOR(window, windows) FOR(j, 3) v->totals[j] += v->sums[window][j];
}
