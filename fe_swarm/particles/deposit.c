/* Shares each agent among the `corners` vertices of its cell, which is cut into `count` pieces. */
int64_t deposit(const Agents *agents, int64_t size, const Frame *frames,
                const double (*pieces)[DIM + 1][DIM], int64_t count, const int64_t *vertices,
                int64_t corners, double (*sums)[2 + DIM + DIM * DIM]) {
  for (int64_t i = 0; i < size; i++) {
    const int32_t simplex = agents->cell[i];
    if (simplex == GONE) continue;
    double x[3], heading[DIM], shares[DIM + 1], reference[3] = {0};
    position(agents, i, x);
    AXES(a) heading[a] = agents->heading[a * agents->stride + i];
    barycentric(frames[simplex], x, shares);
    for (int k = 0; k <= DIM; k++)
      AXES(a) reference[a] += shares[k] * pieces[simplex % count][k][a];
    const double a = reference[0], b = reference[1], c = reference[2];
    const double linear[4] = {1 - a - b - c, a, b, c};
    const double bilinear[4] = {(1 - a) * (1 - b), a * (1 - b), (1 - a) * b, a * b};
    for (int64_t k = 0; k < corners; k++) {
      const double weight = greater(corners > DIM + 1 ? bilinear[k] : linear[k], 0);
      double *row = sums[vertices[simplex / count * corners + k]];
      row[0] += weight, row[1 + DIM] += weight * weight;
      AXES(p) {
        row[1 + p] += weight * heading[p];
        AXES(q) row[2 + DIM + p * DIM + q] += weight * weight * heading[p] * heading[q];
      }
    }
  }
  return 0;
}
