/* What the library does when a process starts, forks and ends. */
#include <pthread.h>
#include <stdlib.h>

#include "../base/log.h"
#include "../state/process.h"
#include "../state/results.h"
#include "../state/saving.h"
#include "early.h"

static uint64_t settings;
static bool is_child;

static const char *setting(const char *name) {
  const char *value = getenv(name);
  settings = hash_text(settings, value ? value : "");
  return value ? value : "";
}

static void begin_child(void) {
  is_child = true;
  world.size = 0;  // So it says nothing, unless it solves.
  leave_log_to_parent();
  forget_recorded();
  forget_counts();
}

__attribute__((constructor)) static void begin(void) {
  const char *folder = setting("NORMALBENCH_LOG");
  open_log(*folder ? folder : NULL);
  limit_saving(*folder ? (double)strtoll(setting("NORMALBENCH_DISK_LIMIT"), NULL, 10) : 0);
  read_choices(setting("NORMALBENCH_CHOICES"));
  pthread_atfork(NULL, NULL, begin_child);
}

__attribute__((destructor)) static void end(void) {
  if (!is_child && is_petsc_loaded()) leave_mark("petsc");
  if (!is_child) note_unclaimed_set_ups();
  write_results();
  print_summary();
}

/* A rank without this library would never join the others' decisions. This is where that can still be seen. */
EXPORTED Error PetscInitialize(int *count, char ***arguments, const char *file, const char *help) {
  static bool is_checked;
  TRY(WRAPPED(PetscInitialize)(count, arguments, file, help));
  if (is_checked || !is_active()) return 0;
  is_checked = true;
  return check_world(settings);
}
