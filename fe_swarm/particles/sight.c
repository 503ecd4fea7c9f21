/* Pairs (bin, facet) in which the bin is near the facet's inner side. Only counts them if `pairs`
 * is null. */
int64_t near_bins(const Grid *grid, const Facet *facets, int64_t count, double radius,
                  int64_t (*pairs)[2]) {
  int64_t found = 0;
  for (int64_t f = 0; f < count; f++) {
    const double(*corner)[3] = facets[f].corner, *normal = facets[f].normal;
    int64_t first[3] = {0}, last[3] = {0}, at[3];
    double slack = 0;
    AXES(a) {
      const double low = lesser(lesser(corner[0][a], corner[1][a]), corner[2][a]);
      const double high = greater(greater(corner[0][a], corner[1][a]), corner[2][a]);
      first[a] = bin_along(grid, a, low - radius), last[a] = bin_along(grid, a, high + radius);
      slack += grid->width[a] * fabs(normal[a]) / 2;
    }
    for (at[2] = first[2]; at[2] <= last[2]; at[2]++)
      for (at[1] = first[1]; at[1] <= last[1]; at[1]++)
        for (at[0] = first[0]; at[0] <= last[0]; at[0]++) {
          double offset[3];
          AXES(a) offset[a] = corner[0][a] - (grid->low[a] + (at[a] + 0.5) * grid->width[a]);
          const double depth = dot(offset, normal);
          if (depth < -slack || depth > radius + slack) continue;
          if (pairs) {
            pairs[found][0] = (at[2] * grid->shape[1] + at[1]) * grid->shape[0] + at[0];
            pairs[found][1] = f;
          }
          found++;
        }
  }
  return found;
}
