#include "petsc.h"

#include <dlfcn.h>
#include <link.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

struct Petsc petsc;

typedef struct {
  const char *names[2], *path;
  void *handle;
} Library;

static Library petsc_library = {.names = {"libpetsc", "libcraypetsc"}};
static Library slepc_library = {.names = {"libslepc", "libcrayslepc"}};

static bool has_path(const Library *library, const char *path) {
  const char *name = strrchr(path, '/');
  return name && (strstr(name, library->names[0]) || strstr(name, library->names[1]));
}

bool is_slepc(const char *path) { return has_path(&slepc_library, path); }

bool is_petsc_or_slepc(const char *path) { return has_path(&petsc_library, path) || is_slepc(path); }

static int note_path(struct dl_phdr_info *loaded, size_t size, void *data) {
  Library *library = data;
  (void)size;
  if (has_path(library, loaded->dlpi_name)) library->path = loaded->dlpi_name;
  return library->path != NULL;
}

bool is_petsc_loaded(void) { return dl_iterate_phdr(note_path, &petsc_library); }

static void *symbol_in(Library *library, const char *name) {
  if (!library->handle && dl_iterate_phdr(note_path, library))
    library->handle = dlopen(library->path, RTLD_LAZY | RTLD_NOLOAD);
  return library->handle ? dlsym(library->handle, name) : NULL;
}

/* Python loads PETSc late and privately, so RTLD_NEXT alone would not find it. */
void *petsc_symbol(const char *name) {
  void *found = symbol_in(&petsc_library, name);
  if (!found) found = symbol_in(&slepc_library, name);
  return found || petsc_library.handle ? found : dlsym(RTLD_NEXT, name);
}

const char *load_petsc(void) {
  static bool is_loaded;
  static const char *missing;
  if (is_loaded) return missing;
  is_loaded = true;
#define LOAD(name, ...) petsc.name = petsc_symbol(#name);
#define REQUIRE(name, ...) \
  if (!petsc.name) missing = #name;
  REQUIRED_FUNCTIONS(LOAD)
  OPTIONAL_FUNCTIONS(LOAD)
  REQUIRED_FUNCTIONS(REQUIRE)
  if (!petsc.PetscObjectStateGet && !petsc.MatGetState) missing = "MatGetState";
  if (!petsc.PetscContainerSetUserDestroy && !petsc.PetscContainerSetCtxDestroy) missing = "PetscContainerSetCtxDestroy";
  return missing;
}

/* A compiled program may hold the only live copy of one of PETSc's variables, so it is searched first. */
void *petsc_variable(const char *name) {
  void *found = dlsym(RTLD_DEFAULT, name);
  return found ? found : petsc_symbol(name);
}

size_t petsc_variable_size(const char *name) {
  Dl_info info;
  const ElfW(Sym) *symbol = NULL;
  return dladdr1(petsc_variable(name), &info, (void **)&symbol, RTLD_DL_SYMENT) && symbol ? symbol->st_size : 0;
}

Error petsc_free(void *memory) {
  Error (**release)(void *, int, const char *, const char *) = petsc_variable("PetscTrFree");
  return memory ? (*release)(memory, __LINE__, __func__, __FILE__) : 0;
}

Error type_of(Object object, const char **type) {
  *type = NULL;
  TRY(petsc.PetscObjectGetType(object, type));
  if (!*type) *type = "";
  return 0;
}

bool is_one_of(const char *word, const char *list) {
  size_t length = strlen(word);
  for (const char *found = list; length && (found = strstr(found + 1, word));)
    if (found[-1] == ' ' && found[length] == ' ') return true;
  return false;
}

static Error destroy_attachment(void *data) {
  Attachment *attachment = data;
  Error error = attachment->release ? attachment->release(attachment) : 0;
  free(attachment);
  return error;
}

static Error destroy_attachment_at(void *address) { return destroy_attachment(*(void **)address); }

Error find_attachment(Object object, const char *name, Attachment **attachment) {
  Object container = NULL;
  void *data = NULL;
  TRY(petsc.PetscObjectQuery(object, name, &container));
  if (container) TRY(petsc.PetscContainerGetPointer(container, &data));
  *attachment = data;
  return 0;
}

Error attach(Object object, const char *name, size_t size, Attachment **attachment) {
  Object container = NULL;
  Handle communicator = 0;
  TRY(find_attachment(object, name, attachment));
  if (*attachment) return 0;
  if (!(*attachment = calloc(1, size))) return ERROR_MEMORY;
  TRY(petsc.PetscObjectGetComm(object, &communicator));
  TRY(petsc.PetscContainerCreate(communicator, &container));
  TRY(petsc.PetscContainerSetPointer(container, *attachment));
  if (petsc.PetscContainerSetCtxDestroy) TRY(petsc.PetscContainerSetCtxDestroy(container, destroy_attachment_at));
  else TRY(petsc.PetscContainerSetUserDestroy(container, destroy_attachment));
  TRY(petsc.PetscObjectCompose(object, name, container));
  return petsc.PetscContainerDestroy(&container);
}

double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

/* This is FNV-1a, with the text's final zero. */
uint64_t hash_text(uint64_t hash, const char *text) {
  hash ^= 0xcbf29ce484222325;
  do hash = (hash ^ (unsigned char)*text) * 0x100000001b3;
  while (*text++);
  return hash;
}
