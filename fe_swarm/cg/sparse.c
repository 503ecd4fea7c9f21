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
  const double (*values)[GROUP], *edge_scale;
} Matrix;

typedef struct {
  Matrix a;
  const double *x;
  double *y;
} Product;

INLINE void multiply_window(const int size, const Product *job, int64_t window) {
  const Pattern p = *job->a.pattern;
  const double *restrict x = job->x;
  double *restrict y = job->y;
  const int64_t first = window * WINDOW, end = first + WINDOW < p.nodes ? first + WINDOW : p.nodes;
  for (int64_t g = first / GROUP; g * GROUP < end; g++) {
    typedef double two __attribute__((vector_size(16), aligned(8), may_alias));
    /* Two components of a row go together, and so does an odd one with that of the next row. */
    two pairs[GROUP] = {0}, odd[GROUP / 2] = {0};
    for (int64_t e = p.starts[g]; e < p.starts[g + 1]; e++) {
      const double *at[GROUP], *values = job->a.values[e];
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
  if (job->a.edge) {
    const Edge edge = *job->a.edge;
    for (int i = edge.first[window]; i < edge.first[window + 1]; i++) {
      double sum = 0;
      for (int e = edge.starts[i]; e < edge.starts[i + 1]; e++)
        sum += edge.values[e] * x[edge.columns[e]];
      y[edge.rows[i]] += *job->a.edge_scale * sum;
    }
  }
}

static void product_piece(void *arguments, int64_t window) {
  const Product *job = arguments;
  if (job->a.size == 1) multiply_window(1, job, window);
  else if (job->a.size == 2) multiply_window(2, job, window);
  else multiply_window(3, job, window);
}

void multiply(const Matrix *a, const double *x, double *y) {
  share(product_piece, &(Product){*a, x, y}, a->pattern->windows);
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
  double *inverse_diagonal, *blocks;
  const int32_t *nodes;
  const double *a, *b, *couplings;
} Jacobi;

/* For the diagonal a + scale b. The other entries of the blocks are scale `couplings`. */
void invert(const Jacobi *jacobi, double scale) {
  const Jacobi j = *jacobi;
  const int size = j.size;
  for (int64_t i = 0; i < j.rows; i++) j.inverse_diagonal[i] = 1 / (j.a[i] + scale * j.b[i]);
  for (int64_t k = 0; k < j.coupled; k++) {
    double (*block)[size] = (double (*)[size])(j.blocks + k * size * size);
    const int64_t at = j.nodes[k] * size;
    FOR(c, size) FOR(d, size) block[c][d] = scale * j.couplings[(k * size + c) * size + d];
    FOR(c, size) block[c][c] = j.a[at + c] + scale * j.b[at + c];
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

/* The sums of the squares of two vectors, with each row divided by its diagonal entry. */
void scaled_squares(const Jacobi *jacobi, double *sums, const double *x, const double *y) {
  double xx = 0, yy = 0;
  for (int64_t i = 0; i < jacobi->rows; i++) {
    const double weight = jacobi->inverse_diagonal[i];
    xx += (weight * x[i]) * (weight * x[i]), yy += (weight * y[i]) * (weight * y[i]);
  }
  sums[0] = xx, sums[1] = yy;
}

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

/* PETSc calls the two functions at the end, which in Python would cost more than a small mesh's
 * whole product. shell.py points these at PETSc's functions, whose objects are opaque here. */
int (*pMatShellGetContext)(void *, void *), (*pPCShellGetContext)(void *, void *);
int (*pVecGetArrayRead)(void *, double **), (*pVecRestoreArrayRead)(void *, double **);
int (*pVecGetArrayWrite)(void *, double **), (*pVecRestoreArrayWrite)(void *, double **);

#define ON_VECTORS(name, get_context, Context, function)                                     \
  int name(void *owner, void *x, void *y) {                                                  \
    Context *context;                                                                        \
    double *in, *out;                                                                        \
    int error = get_context(owner, &context);                                                \
    if (error || (error = pVecGetArrayRead(x, &in)) || (error = pVecGetArrayWrite(y, &out))) \
      return error;                                                                          \
    function(context, in, out);                                                              \
    return pVecRestoreArrayRead(x, &in) | pVecRestoreArrayWrite(y, &out);                    \
  }

ON_VECTORS(shell_multiply, pMatShellGetContext, Matrix, multiply)
ON_VECTORS(shell_precondition, pPCShellGetContext, Jacobi, precondition)
