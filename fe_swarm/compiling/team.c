/* The threads of a process, which take the pieces of a task as they come free.
 *
 * Unlike in OpenMP, the caller waits only for pieces that have been begun, and never for a thread
 * that has no core. So a busy machine slows a run in proportion, and a fork is safe.
 */
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdint.h>
#include <time.h>

typedef void Task(void *arguments, int64_t piece);

/* Seconds for which a thread looks out for work before it sleeps. Waking it takes a tenth. */
#define ALERT 5e-4

atomic_int threads = 1;
static pthread_mutex_t busy = PTHREAD_MUTEX_INITIALIZER, bed = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t bell = PTHREAD_COND_INITIALIZER;
static int helpers;
static Task *task;
static void *arguments;
static int64_t pieces;
static _Atomic int64_t untaken, unfinished;
static atomic_int sleepers, invited;

static double now(void) {
  struct timespec t;
  clock_gettime(CLOCK_MONOTONIC, &t);
  return t.tv_sec + 1e-9 * t.tv_nsec;
}

static void take_pieces(void) {
  for (int64_t left = untaken; left > 0;)
    if (atomic_compare_exchange_weak(&untaken, &left, left - 1)) {
      task(arguments, pieces - left);
      unfinished--;
      left = untaken;
    }
}

static void *help(void *number) {
  for (double idle = now();;) {
    const int wanted = (intptr_t)number < invited;
    if (wanted && untaken > 0) take_pieces(), idle = now();
    else if (now() - idle < ALERT) sched_yield();
    else {
      pthread_mutex_lock(&bed);
      sleepers++;
      while (untaken == 0 || (intptr_t)number >= invited) pthread_cond_wait(&bell, &bed);
      sleepers--;
      pthread_mutex_unlock(&bed);
      idle = now();
    }
  }
  return 0;
}

static void hire(int count) {
  sigset_t all, usual; /* signals are for Python's own threads */
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &usual);
  for (pthread_t thread; helpers < count; helpers++) {
    if (pthread_create(&thread, 0, help, (void *)(intptr_t)helpers)) break;
    pthread_detach(thread);
  }
  pthread_sigmask(SIG_SETMASK, &usual, 0);
}

/* Do every piece. A call from within a task, or while another thread has the team, works alone. */
void share(Task *what, void *with, int64_t count) {
  const int others = (count < threads ? count : threads) - 1;
  if (others < 1 || pthread_mutex_trylock(&busy)) {
    for (int64_t piece = 0; piece < count; piece++) what(with, piece);
    return;
  }
  if (helpers < others) hire(others);
  task = what, arguments = with, pieces = unfinished = count, invited = others;
  untaken = count;
  if (sleepers) {
    pthread_mutex_lock(&bed);
    pthread_cond_broadcast(&bell);
    pthread_mutex_unlock(&bed);
  }
  take_pieces();
  for (const double idle = now(); unfinished;)
    if (now() - idle < 10 * ALERT) sched_yield();
    else nanosleep(&(struct timespec){0, 100000}, 0);
  pthread_mutex_unlock(&busy);
}

static void start_afresh(void) {
  busy = bed = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
  bell = (pthread_cond_t)PTHREAD_COND_INITIALIZER;
  helpers = sleepers = untaken = unfinished = 0;
}

__attribute__((constructor)) static void prepare_for_forks(void) {
  pthread_atfork(0, 0, start_afresh);
}
