/* Products with a sparse matrix, and with its preconditioner. See sparse.py for the layout. */
typedef struct {
  int64_t nodes, windows;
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
  double *y;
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
}

static void product_piece(void *arguments, int64_t window) {
  const Product *job = arguments;
  if (job->size == 1) multiply_window(1, job, window);
  else if (job->size == 2) multiply_window(2, job, window);
  else multiply_window(3, job, window);
}

void multiply(const Pattern *pattern, const Edge *edge, int64_t size, const double (*values)[GROUP],
              double edge_scale, const double *x, double *y) {
  Product job = {pattern, edge, size, values, edge_scale, x, y};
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
void combine(int64_t count, const double *a, const double *b, double scale, double *out) {
  const int64_t pieces = pieces_of(count, 16384);
  share(sum_piece, &(Sum){count, pieces, a, b, scale, out}, pieces);
}

/* The inverse of the diagonal, and of the whole `blocks` of the nodes whose components are coupled. */
typedef struct {
  int64_t rows, size, coupled;
  const double *inverse_diagonal, *blocks;
  const int32_t *nodes;
} Jacobi;

typedef struct {
  int64_t count, pieces;
  const double *a, *b;
  double *out;
} Scaling;

static void scaling_piece(void *arguments, int64_t piece) {
  const Scaling s = *(Scaling *)arguments;
  const int64_t end = start_of(piece + 1, s.pieces, s.count);
  for (int64_t i = start_of(piece, s.pieces, s.count); i < end; i++) s.out[i] = s.a[i] * s.b[i];
}

void precondition(const Jacobi *jacobi, const double *x, double *y) {
  const Jacobi j = *jacobi;
  const int64_t pieces = pieces_of(j.rows, 16384);
  share(scaling_piece, &(Scaling){j.rows, pieces, j.inverse_diagonal, x, y}, pieces);
  for (int64_t k = 0; k < j.coupled; k++) FOR(c, j.size) {
    const int64_t at = j.nodes[k] * j.size;
    y[at + c] = 0;
    FOR(d, j.size) y[at + c] += j.blocks[(k * j.size + c) * j.size + d] * x[at + d];
  }
}
