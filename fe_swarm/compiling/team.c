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
#define MOST 1024

atomic_int threads = 1;
static pthread_mutex_t busy = PTHREAD_MUTEX_INITIALIZER, bed = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t bell = PTHREAD_COND_INITIALIZER;
static int helpers;
static Task *task;
static void *arguments;
static _Atomic int64_t unfinished, round_number;
static atomic_int sleepers, members;

/* Each thread begins with the same run of pieces every time, and so finds them in its cache. */
static struct {
  _Alignas(64) _Atomic int64_t untaken;
  int64_t end;
} runs[MOST];

static double now(void) {
  struct timespec t;
  clock_gettime(CLOCK_MONOTONIC, &t);
  return t.tv_sec + 1e-9 * t.tv_nsec;
}

static void take_pieces(int member) {
  const int count = members;
  int64_t done = 0;
  for (int i = 0; i < count && member < count; i++) {
    const int run = (member + i) % count;
    for (int64_t left = runs[run].untaken; left > 0;)
      if (atomic_compare_exchange_weak(&runs[run].untaken, &left, left - 1)) {
        task(arguments, runs[run].end - left);
        done++, left--;
      }
  }
  if (done) unfinished -= done;
}

static void *help(void *number) {
  const int member = (intptr_t)number;
  int64_t seen = 0;
  for (double idle = now();;) {
    if (round_number != seen && member < members) {
      seen = round_number;
      take_pieces(member);
      idle = now();
    } else if (now() - idle < ALERT) sched_yield();
    else {
      pthread_mutex_lock(&bed);
      sleepers++;
      while (round_number == seen || member >= members) pthread_cond_wait(&bell, &bed);
      sleepers--;
      pthread_mutex_unlock(&bed);
    }
  }
  return 0;
}

static void hire(int count) {
  sigset_t all, usual; /* signals are for Python's own threads */
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &usual);
  for (pthread_t thread; helpers < count; helpers++) {
    if (pthread_create(&thread, 0, help, (void *)(intptr_t)(helpers + 1))) break;
    pthread_detach(thread);
  }
  pthread_sigmask(SIG_SETMASK, &usual, 0);
}

/* Do every piece. A call from within a task, or while another thread has the team, works alone. */
void share(Task *what, void *with, int64_t count) {
  const int wanted = count < threads ? count : threads, size = wanted < MOST ? wanted : MOST;
  if (size < 2 || pthread_mutex_trylock(&busy)) {
    for (int64_t piece = 0; piece < count; piece++) what(with, piece);
    return;
  }
  if (helpers < size - 1) hire(size - 1);
  task = what, arguments = with, unfinished = count, members = size;
  for (int run = 0; run < size; run++) {
    runs[run].end = (run + 1) * count / size;
    runs[run].untaken = runs[run].end - run * count / size;
  }
  round_number++;
  if (sleepers) {
    pthread_mutex_lock(&bed);
    pthread_cond_broadcast(&bell);
    pthread_mutex_unlock(&bed);
  }
  take_pieces(0);
  for (const double idle = now(); unfinished;)
    if (now() - idle < 10 * ALERT) sched_yield();
    else nanosleep(&(struct timespec){0, 100000}, 0);
  pthread_mutex_unlock(&busy);
}

static void start_afresh(void) {
  busy = bed = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
  bell = (pthread_cond_t)PTHREAD_COND_INITIALIZER;
  helpers = sleepers = 0;
  for (int run = 0; run < MOST; run++) runs[run].untaken = 0;
}

__attribute__((constructor)) static void prepare_for_forks(void) {
  pthread_atfork(0, 0, start_afresh);
}
