/* The step that fokker_planck.py describes, with a node in each vector lane.
 *
 * The elimination is a chain of divisions, so two vectors take turns to keep the CPU busy.
 */
#include <stdlib.h>

#define PAIR(g) UNROLLED(g, 2)
#define LANES(g, l) FOR(g, 2) FOR(l, W)
#define PI 3.14159265358979323846

/* As in fokker_planck.py, or with NULL for sin. */
typedef struct {
  int64_t terms, angles, fold;
  const double *rate, *integral, *first, *weights, *briskness;
} Rates;

typedef struct {
  int64_t nodes, stride, count;
  double *f;
  const double *x, *y, *noises, (*others)[2];
  Rates rates;
} Step;

typedef vec Pair[2];

/* For one direction. `drop` is by how much ∫A falls from it to the next. */
typedef struct {
  Pair old, drop, alone, with_next, with_last, new, best;
} Direction;

/* ∫A from 0 to an angle in [−π, 3π]. */
INLINE double integral(const Rates *r, int64_t terms, int64_t node, double angle) {
  const int64_t last = r->angles - 1;
  const double place = fabs(angle > PI ? angle - 2 * PI : angle) * (last / PI);
  const int64_t j = place < last ? (int64_t)place : last - 1;
  const double rest = place - j;
  double total = 0;
  FOR(i, terms) {
    const int64_t at = ((int64_t)r->first[node] + i) * r->angles + j;
    const double middle = r->rate[at] + (r->rate[at + 1] - r->rate[at]) * rest / 2;
    total += r->weights[node * terms + i] * (r->integral[at] + middle * rest * (PI / last));
  }
  return total;
}

INLINE void drops(const Step *s, int64_t terms, int64_t node, double angle, int g, int l,
                  Direction *restrict d) {
  const double start = integral(&s->rates, terms, node, -angle), spacing = 2 * PI / s->count;
  double here = start;
  FOR(k, s->count) {
    const double next = spacing * (k + 1) - angle;
    const double there = k + 1 < s->count ? integral(&s->rates, terms, node, next) : start;
    d[k].drop[g][l] = here - there, here = there;
  }
}

/* The usual numbers of terms get loops of their own. */
static void tabulated_drops(const Step *s, int64_t node, double angle, int g, int l, Direction *d) {
  if (s->rates.terms == 1) drops(s, 1, node, angle, g, l, d);
  else if (s->rates.terms == 2) drops(s, 2, node, angle, g, l, d);
  else drops(s, s->rates.terms, node, angle, g, l, d);
}

/* Scharfetter and Gummel's rates to the next direction and back, which keep the equilibrium. */
INLINE void exchange(vec z, vec scale, vec *up, vec *down) {
  const vec size = vmax(splat(1e-100), vabs(z)), y = size * (1.0 / 32);
  const vec tail = 1. / 24 + y * (1. / 120 + y * (1. / 720 + y * (1. / 5040)));
  vec e = y * (1 + y * (1. / 2 + y * (1. / 6 + y * tail)));
  UNROLLED(i, 5) e *= e + 2; /* now exp(size) − 1; libm's would not vectorise */
  const vec uphill = size / vmin(splat(1e300), e);
  *up = scale * (uphill + vmax(splat(0), z)), *down = scale * (uphill + vmax(splat(0), -z));
}

/* With sin, opposite directions have opposite drops, and so the same two rates, swapped. */
INLINE int distinct_drops(const Step *s) {
  return s->rates.rate || s->count % 2 ? s->count : s->count / 2;
}

/* Backward Euler, solved cyclically, and the new sums of f, f cos θ and f sin θ.
 *
 * Each unknown is eliminated in turn. `back` is its rate to the last unknown, `column` the
 * reverse, and `slack` is its column's sum, which gives the pivot without a subtraction. Only
 * positive numbers are added, so f stays positive however stiff the step is.
 */
INLINE void solve(const Step *s, const Pair coldness, const Pair scale, Direction *d,
                  Pair sums[3]) {
  const int last = s->count - 1;
  Pair back, column, slack, right, last_slack, last_right;
  const int distinct = distinct_drops(s);
  FOR(k, distinct) PAIR(g)
    exchange(d[k].drop[g] * coldness[g], scale[g], &d[k].new[g], &d[k].with_next[g]);
  FOR(k, s->count - distinct) PAIR(g)
    d[distinct + k].new[g] = d[k].with_next[g], d[distinct + k].with_next[g] = d[k].new[g];
  PAIR(g) {
    column[g] = d[last].new[g], back[g] = d[last].with_next[g];
    slack[g] = last_slack[g] = splat(1);
    right[g] = d[0].old[g], last_right[g] = d[last].old[g];
  }
  FOR(k, last) PAIR(g) {
    vec up = d[k].new[g], down = d[k].with_next[g];
    if (k == last - 1) back[g] += up, column[g] += down, up = down = splat(0);
    const vec pivot = 1 / (slack[g] + up + back[g]);
    const vec alone = pivot * right[g], with_next = pivot * down, with_last = pivot * column[g];
    d[k].alone[g] = alone, d[k].with_next[g] = with_next, d[k].with_last[g] = with_last;
    last_slack[g] += slack[g] * with_last, last_right[g] += back[g] * alone;
    column[g] = up * with_last, right[g] = d[k + 1].old[g] + up * alone;
    slack[g] = 1 + slack[g] * with_next, back[g] *= with_next;
  }
  Pair end, next, mass, x, y;
  PAIR(g) {
    d[last].new[g] = mass[g] = next[g] = end[g] = last_right[g] / last_slack[g];
    x[g] = end[g] * s->x[last], y[g] = end[g] * s->y[last];
  }
  for (int k = last - 1; k >= 0; k--) PAIR(g) {
    next[g] = d[k].alone[g] + d[k].with_last[g] * end[g] + d[k].with_next[g] * next[g];
    d[k].new[g] = next[g];
    mass[g] += next[g], x[g] += next[g] * s->x[k], y[g] += next[g] * s->y[k];
  }
  PAIR(g) sums[0][g] = mass[g], sums[1][g] = x[g], sums[2][g] = y[g];
}

/* The direction of (x, y), or the x direction where there is none. */
INLINE void unit(vec x, vec y, vec *to_x, vec *to_y) {
  x += 1e-150;
  const vec inverse = 1 / (vsqrt(x * x + y * y) + 1e-300);
  *to_x = x * inverse, *to_y = y * inverse;
}

/* Exactly a or b, where the share is 0 or 1. */
INLINE vec between(vec a, vec b, vec share) { return choose(share == 1, b, a + share * (b - a)); }

static void step_nodes(const Step *s, double time, int64_t first, Direction *d) {
  const Rates *rates = s->rates.rate ? &s->rates : 0;
  const double spacing = 2 * PI / s->count;
  int64_t nodes[2][W];
  Pair noise, pace, beyond[2], coldness, scale, mass = {0}, start[2] = {0}, mean[2], sums[3];
  LANES(g, l) {
    const int64_t node = first + g * W + l < s->nodes ? first + g * W + l : s->nodes - 1;
    noise[g][l] = s->noises[node], nodes[g][l] = node;
    pace[g][l] = rates ? rates->briskness[node] : fmax(1, s->noises[node]);
    FOR(j, 2) beyond[j][g][l] = s->others[node][j];
    FOR(k, s->count) d[k].old[g][l] = s->f[node * s->stride + k];
  }
  FOR(k, s->count) PAIR(g) {
    mass[g] += d[k].old[g];
    start[0][g] += d[k].old[g] * s->x[k], start[1][g] += d[k].old[g] * s->y[k];
  }
  PAIR(g) {
    coldness[g] = 1 / noise[g], scale[g] = noise[g] * (time / (spacing * spacing));
    unit(start[0][g] + beyond[0][g], start[1][g] + beyond[1][g], &start[0][g], &start[1][g]);
  }

  /* The secant method turns the mean heading by `shift`, and keeps each lane's `best` solution.
   * Its last turn is so small that the line through two solutions can stand for a third. */
  Pair shift = {0}, change = {0}, miss = {0}, total = {0};
  for (int attempt = 0, going = 1; going && attempt < 12; attempt++) {
    PAIR(g) unit(start[0][g] - shift[g] * start[1][g], start[1][g] + shift[g] * start[0][g],
                 &mean[0][g], &mean[1][g]);
    if (rates) LANES(g, l) {
      if (!attempt || change[g][l])
        tabulated_drops(s, nodes[g][l], atan2(mean[1][g][l], mean[0][g][l]) / rates->fold, g, l, d);
    } else FOR(k, distinct_drops(s)) {
      const int next = k + 1 < s->count ? k + 1 : 0;
      const double dx = s->x[next] - s->x[k], dy = s->y[next] - s->y[k];
      PAIR(g) d[k].drop[g] = dx * mean[0][g] + dy * mean[1][g];
    }
    solve(s, coldness, scale, d, sums);
    going = 0;
    PAIR(g) {
      vec x, y, reach = 1 + time * pace[g];
      unit(sums[1][g] + beyond[0][g], sums[2][g] + beyond[1][g], &x, &y);
      const vec error = mean[0][g] * y - mean[1][g] * x, gain = miss[g] - error;
      reach = choose(change[g] * gain > 0, change[g] / gain, reach);
      const vec next = vmin(splat(0.5), vmax(splat(-0.5), reach * error));
      const vec bend = (vabs(next) + vabs(change[g])) * vmax(splat(1), pace[g] * coldness[g]);
      const mask was_open = (change[g] != 0) | (splat(attempt) == 0);
      const mask straight = (vabs(next) * bend < 1e-7) & (change[g] * gain > 0);
      const mask open = was_open & ~straight & (vabs(next) >= 1e-7) & (mass[g] >= 1e-140);
      const vec back = choose(straight, -next / change[g], choose(was_open, splat(0), splat(1)));
      FOR(k, s->count) d[k].best[g] = between(d[k].new[g], attempt ? d[k].best[g] : splat(0), back);
      total[g] = between(sums[0][g], total[g], back);
      change[g] = choose(open, next, splat(0)), miss[g] = error, shift[g] += change[g];
      FOR(l, W) going |= open[l] != 0;
    }
  }
  LANES(g, l) {
    const int64_t node = first + g * W + l;
    const double factor = mass[g][l] / total[g][l]; /* a stiff solve loses a few digits of mass */
    if (node < s->nodes && mass[g][l] > 1e-140)
      FOR(k, s->count) s->f[node * s->stride + k] = factor * d[k].best[g][l];
  }
}

int step(const Step *s, double time) {
  Direction *d = aligned_alloc(64, (s->count * sizeof(Direction) + 63) / 64 * 64);
  if (!d) return 1;
  for (int64_t first = 0; first < s->nodes; first += 2 * W) step_nodes(s, time, first, d);
  free(d);
  return 0;
}

/* Fill each row of f with the exponent's integral ∫A, about the row's angle. */
void integrals(const Step *s, const double *angles) {
  for (int64_t node = 0; node < s->nodes; node++) FOR(k, s->count) {
    const double angle = 2 * PI * k / s->count - angles[node];
    s->f[node * s->stride + k] = integral(&s->rates, s->rates.terms, node, angle);
  }
}
