#include "identity.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { HASH_DIGITS = 16 };

/* Format 1 numbered the distinct pairs of a size and a place, in the order in which a process solved them. */
typedef struct Counted {
  char group[144], site[160];
  uint64_t callers;
  Int rows;
  int in_group, at_site;
  struct Counted *next;
} Counted;

/* Firedrake and DOLFINx make up a prefix with a new number for each solver object. */
static bool is_made_up(const char *prefix) {
  int end = 0;
  sscanf(prefix, "firedrake_%*[0-9]%n", &end);
  sscanf(prefix, "petsctools_%*[0-9]%n", &end);
  sscanf(prefix, "dolfinx_solve_%*[0-9]%n", &end);
  sscanf(prefix, "nls_solve_%*[0-9]%n", &end);
  return end > 0;
}

static Error count_solver(Counted wanted, Identity *identity) {
  static Counted *known;
  Counted *found = NULL;
  wanted.in_group = wanted.at_site = 1;
  for (Counted *old = known; old && !found; old = old->next) {
    bool is_in_group = !strcmp(old->group, wanted.group), is_at_site = !strcmp(old->site, wanted.site);
    if (is_in_group && is_at_site && old->rows == wanted.rows && old->callers == wanted.callers) found = old;
    wanted.in_group += is_in_group;
    wanted.at_site += is_at_site;
  }
  if (!found) {
    if (!(found = malloc(sizeof *found))) return ERROR_MEMORY;
    *found = wanted;
    found->next = known;
    known = found;
  }
  snprintf(identity->counted_key, sizeof identity->counted_key, "%s/%d", found->group, found->in_group);
  snprintf(identity->counted_name, sizeof identity->counted_name, found->at_site > 1 ? "%s-%d" : "%s", found->site,
           found->at_site);
  return 0;
}

/* PETSc chooses its default preconditioner at the set-up, by the matrix and the number of ranks. */
static Error preconditioner_name(PC pc, const char **name) {
  TRY(type_of(pc, name));
  if (!**name || is_one_of(*name, " ilu icc bjacobi ")) *name = "default";
  return 0;
}

static void name_group(const char *prefix, Int block_size, char *group, size_t size) {
  snprintf(group, size, "%.120s/%" PRId64, is_made_up(prefix) ? "*" : prefix, block_size);
  for (char *c = group; *c; c++) *c = (unsigned char)*c < ' ' ? '?' : *c;
}

static Error method_name(KSP ksp, char *name, size_t size) {
  PC pc = NULL;
  const char *method, *preconditioner;
  TRY(petsc.KSPGetPC(ksp, &pc));
  TRY(type_of(ksp, &method));
  TRY(preconditioner_name(pc, &preconditioner));
  snprintf(name, size, "%.24s+%.24s", *method ? method : "gmres", preconditioner);
  return 0;
}

Error identify(KSP ksp, const Ranks *ranks, bool counts, Identity *identity, bool *is_new) {
  Counted counted = {0};
  Place place = {0};
  Mat A = NULL;
  Int block_size = 0;
  const char *prefix = NULL;
  char method[52], kind[sizeof identity->kind];
  TRY(petsc.KSPGetOperators(ksp, &A, NULL));
  TRY(petsc.MatGetSize(A, &counted.rows, NULL));
  TRY(petsc.MatGetBlockSize(A, &block_size));
  TRY(petsc.KSPGetOptionsPrefix(ksp, &prefix));
  TRY(method_name(ksp, method, sizeof method));
  if (!prefix) prefix = "";
  name_group(prefix, block_size, counted.group, sizeof counted.group);
  snprintf(kind, sizeof kind, "%s/%s", counted.group, method);

  /* A program may give each rank's KSP a prefix of its own, so only the first rank's is compared. */
  double changes[] = {!ranks->rank && strcmp(kind, identity->kind), counts && counted.rows != identity->rows};
  TRY(max_over(ranks, changes, LENGTH(changes)));
  *is_new = changes[0];
  identity->rows = counted.rows;
  if (!changes[0] && !changes[1]) return 0;

  bool has_place = !*prefix || is_made_up(prefix), is_python = has_place && python_place(&place);
  if (has_place && !is_python) compiled_place(&place);
  if (*is_new) {
    strcpy(identity->kind, kind);
    strcpy(identity->site, place.site);
    snprintf(identity->key, sizeof identity->key, has_place ? "%s@%016" PRIx64 "-%016" PRIx64 : "%s", kind, place.brief,
             place.full);
  }
  strcpy(counted.site, place.site);
  counted.callers = *prefix || is_python ? 0 : return_addresses();
  if (counts) TRY(count_solver(counted, identity));
  return broadcast(ranks, 0, identity, sizeof *identity);
}

Error may_be_identified_by(PC pc, const char *key, bool *may) {
  Mat A = NULL;
  Int block_size = 0;
  const char *prefix = NULL, *name;
  char group[sizeof((Counted *)0)->group];
  TRY(petsc.PCGetOperators(pc, &A, NULL));
  TRY(petsc.MatGetBlockSize(A, &block_size));
  TRY(petsc.PCGetOptionsPrefix(pc, &prefix));
  TRY(preconditioner_name(pc, &name));
  name_group(prefix ? prefix : "", block_size, group, sizeof group);
  size_t length = strlen(group);
  const char *plus = !strncmp(key, group, length) && key[length] == '/' ? strchr(key + length, '+') : NULL;
  *may = plus && strcspn(plus + 1, "@") == strlen(name) && !strncmp(plus + 1, name, strlen(name));
  return 0;
}

bool is_counted(const char *key) {
  const char *last = strrchr(key, '/');
  return last && last[1] && !last[1 + strspn(last + 1, "0123456789")];
}

static bool is_counted_as(const Identity *identity, const char *key, const char *name) {
  /* A line of a script is safer than a count, which an earlier solve shifts. */
  if (!*identity->site || !strchr(name, ':')) return !strcmp(key, identity->counted_key);
  size_t group_length = (size_t)(strrchr(key, '/') - key) + 1;
  return !strncmp(key, identity->counted_key, group_length) && !strcmp(name, identity->counted_name);
}

bool is_identified_by(const Identity *identity, const char *key, const char *name) {
  const char *own = identity->key;
  size_t brief = strlen(identity->kind) + 1, full = brief + HASH_DIGITS + 1;
  if (is_counted(key)) return is_counted_as(identity, key, name);
  if (strlen(own) < full || strlen(key) != strlen(own)) return !strcmp(key, own);
  return !strncmp(key, own, brief) && (!strncmp(key + brief, own + brief, HASH_DIGITS) || !strcmp(key + full, own + full));
}
