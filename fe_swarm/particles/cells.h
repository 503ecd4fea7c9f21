/* The simplices that the agents are in. arena.py describes them. */

typedef double Frame[DIM + 1][DIM];

static inline void barycentric(const Frame frame, const double x[3], double shares[DIM + 1]) {
  double offset[DIM], first = 1;
  AXES(a) offset[a] = x[a] - frame[0][a];
  AXES(k) first -= shares[k + 1] = dot(offset, frame[k + 1]);
  shares[0] = first;
}
