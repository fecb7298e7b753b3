#include "recording.h"

#include <string.h>

#include "../base/levels.h"
#include "../base/log.h"
#include "outer.h"

typedef struct {
  char packages[80], splits[MAX_FIELDS * 122];
  const char *prefix, *matrix_type, *ksp_type, *pc_type, *factor_package;
  char *database;
  double rtol;
  bool has_own_p, has_entries;
} Settings;

static Error list_packages(char *list) {
  const char *const packages[] = {"hypre", "mumps", "superlu_dist", "suitesparse", "umfpack", "cholmod"};
  for (size_t i = 0; i < LENGTH(packages); i++) {
    Bool has = 0;
    TRY(petsc.PetscHasExternalPackage(packages[i], &has));
    if (has) strcat(strcat(list, packages[i]), " ");
  }
  return 0;
}

/* List the options prefixes of a fieldsplit's solvers, in the order of the fields. */
static Error list_splits(PC pc, char *list) {
  KSP *splits = NULL;
  Int count = 0;
  TRY(petsc.PCFieldSplitGetSubKSP(pc, &count, &splits));
  for (Int i = 0; i < count && i < MAX_FIELDS; i++) {
    const char *prefix = NULL;
    TRY(petsc.KSPGetOptionsPrefix(splits[i], &prefix));
    sprintf(list + strlen(list), "%.120s ", prefix ? prefix : "");
  }
  return petsc_free(splits);
}

static Error read_settings(const Call *call, Settings *settings) {
  Mat A = NULL, P = NULL;
  PC pc = NULL;
  TRY(petsc.KSPGetPC(call->ksp, &pc));
  TRY(petsc.KSPGetOperators(call->ksp, &A, &P));
  TRY(petsc.KSPGetTolerances(call->ksp, &settings->rtol, NULL, NULL, NULL));
  TRY(petsc.KSPGetOptionsPrefix(call->ksp, &settings->prefix));
  TRY(type_of(A, &settings->matrix_type));
  TRY(type_of(call->ksp, &settings->ksp_type));
  TRY(type_of(pc, &settings->pc_type));
  TRY(has_entries(A, &settings->has_entries));
  settings->has_own_p = P != A;
  TRY(list_packages(settings->packages));
  if (is_one_of(settings->pc_type, " lu cholesky ")) TRY(petsc.PCFactorGetMatSolverType(pc, &settings->factor_package));
  if (!strcmp(settings->pc_type, "fieldsplit")) TRY(list_splits(pc, settings->splits));
  return petsc.PetscOptionsGetAll(NULL, &settings->database);
}

typedef struct {
  const Call *call;
  char file[FILE_NAME_SIZE];
} View;

static Error write_view(void *data) {
  View *view = data;
  const Ranks *ranks = &view->call->instance->ranks;
  Viewer viewer = NULL;
  const char *path = ranks->rank ? "only the first rank writes" : new_file(".view", view->file, sizeof view->file);
  TRY(petsc.PetscViewerASCIIOpen(ranks->of_petsc, path, &viewer));
  Error error = petsc.KSPView(view->call->ksp, viewer);
  TRY(petsc.PetscViewerDestroy(&viewer));
  return error;
}

/* A solver's view shows the settings that the program has made by calls. One of its own classes is not asked. */
static Error save_first_view(View *view) {
  const Instance *instance = view->call->instance;
  const char *type;
  Failure failure;
  TRY(type_of(view->call->pc, &type));
  bool is_wanted = !instance->ranks.rank && instance->solver->calls == 1 && !is_one_of(type, " python shell mg ");
  TRY(any_of(&instance->ranks, &is_wanted));
  if (is_wanted) TRY(guarded(&instance->ranks, NULL, write_view, view, &failure));
  if (is_wanted && *failure.why) *view->file = 0;
  return 0;
}

static void log_optional(const char *name, const char *text) { log_text(name, text ? text : ""); }

static Error log_solver(const Call *call, bool in_snes, const char *view) {
  const Instance *instance = call->instance;
  Settings settings = {0};
  Place place;
  TRY(read_settings(call, &settings));
  log_integer("rows", instance->identity.rows);
  log_integer("ranks", instance->ranks.size);
  log_real("rtol", settings.rtol);
  log_integer("in_snes", in_snes);
  log_integer("has_own_p", settings.has_own_p);
  log_integer("has_entries", settings.has_entries);
  log_integer("is_firedrake", python_place(&place) && place.is_firedrake);
  log_text("key", instance->identity.key);
  log_text("site", instance->identity.site);
  log_optional("prefix", settings.prefix);
  log_text("matrix_type", settings.matrix_type);
  log_text("ksp_type", settings.ksp_type);
  log_text("pc_type", settings.pc_type);
  log_text("packages", settings.packages);
  log_optional("factor_package", settings.factor_package);
  log_text("view", view);
  log_text("splits", settings.splits);
  log_optional("database", settings.database);
  end_line();
  return petsc_free(settings.database);
}

static Error log_call(const Call *call, const System *system, Obstacle obstacle, Int newton_steps) {
  const Instance *instance = call->instance;
  Int iterations = 0, levels;
  int reason = 0;
  double rtol = 0;
  TRY(petsc.KSPGetIterationNumber(call->ksp, &iterations));
  TRY(petsc.KSPGetConvergedReason(call->ksp, &reason));
  TRY(petsc.KSPGetTolerances(call->ksp, &rtol, NULL, NULL, NULL));
  TRY(count_levels(call->ksp, &levels));
  log_integer("number", instance->solver->calls);
  log_real("seconds", call->seconds);
  log_integer("iterations", iterations);
  log_integer("fresh", !instance->solves);
  log_integer("replaced", call->outcome == REPLACED);
  log_integer("fell_back", call->outcome == FELL_BACK);
  log_integer("rows", instance->identity.rows);
  log_integer("reason", reason);
  log_real("rtol", rtol);
  if (call->transposed) log_integer("transposed", true);
  if (call->columns > 1) log_integer("columns", call->columns);
  if (levels > 1) log_integer("levels", levels);
  if (newton_steps) log_integer("newton_steps", newton_steps);
  if (call->needed_rtol > 0) log_real("needed_rtol", call->needed_rtol);
  if (obstacle) log_text("obstacle", obstacle_text(obstacle));
  if (system->residual >= 0) log_real("residual", system->residual);
  log_text("key", instance->identity.key);
  for (int role = 0; role < ROLE_COUNT; role++)
    if (*system->files[role]) log_text(ROLES[role], system->files[role]);
  end_line();
  return 0;
}

Error record_call(const Call *call, System *system) {
  Instance *instance = call->instance;
  Obstacle obstacle = call->obstacle;
  Int newton_steps;
  bool leads = !instance->ranks.rank, in_snes;
  TRY(is_in_snes(call->ksp, &in_snes, &newton_steps));
  if (call->outcome == OWN && !obstacle) TRY(find_obstacle(call->ksp, call->transposed, &obstacle));
  instance->solver->calls += leads;
  system->residual = -1;
  system->transposed = call->transposed;
  /* Its KSP may now hold either A or the transpose, or a matrix that does not belong to the solution. */
  bool is_unclear = (call->transposed && obstacle) || obstacle == SCALED_SYSTEM;
  if (is_saving()) TRY(any_of(&instance->ranks, &is_unclear));
  if (is_saving() && !is_unclear) TRY(measure_and_save(system));
  View view = {.call = call};
  if (is_saving()) TRY(save_first_view(&view));
  if (leads && instance->solver->calls == 1) TRY(log_solver(call, in_snes, view.file));
  if (leads) TRY(log_call(call, system, obstacle, newton_steps));
  instance->solves++;
  return 0;
}
