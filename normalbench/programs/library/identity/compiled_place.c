/* In compiled code, a call is known by the name of its function, and by its position among that function's calls
   of the same callee. Addresses change with every build, and are used only where the symbols have been stripped. */
#include <dlfcn.h>
#include <execinfo.h>
#include <fcntl.h>
#include <link.h>
#include <search.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "place.h"

enum { MAX_FRAMES = 64 };

/* The executable or the shared library that holds `address`. The executable's path is empty. */
typedef struct {
  uintptr_t address, base;
  const char *path;
} Module;

typedef struct {
  uintptr_t address, begin, end;
  char function[256];
  uint64_t hash;
} Call;

static int find_module(struct dl_phdr_info *loaded, size_t size, void *data) {
  Module *module = data;
  (void)size;
  for (const ElfW(Phdr) *part = loaded->dlpi_phdr; part < loaded->dlpi_phdr + loaded->dlpi_phnum; part++)
    if (part->p_type == PT_LOAD && module->address - (loaded->dlpi_addr + part->p_vaddr) < part->p_memsz) {
      module->base = loaded->dlpi_addr;
      module->path = loaded->dlpi_name;
      return true;
    }
  return false;
}

static Module module_of(const void *address) {
  Module module = {(uintptr_t)address, 0, NULL};
  dl_iterate_phdr(find_module, &module);
  return module;
}

bool is_inside_petsc(const void *address) {
  Module module = module_of(address);
  return module.path && is_petsc_or_slepc(module.path);
}

bool is_inside_slepc(const void *address) {
  Module module = module_of(address);
  return module.path && is_slepc(module.path);
}

static bool is_ours(const void *address) { return module_of(address).base == module_of(is_ours).base; }

static void search_symbols(const char *file, size_t size, Module module, Call *call) {
  const ElfW(Ehdr) *header = (const void *)file;
  if (size < sizeof *header || header->e_shoff + header->e_shnum * sizeof(ElfW(Shdr)) > size) return;
  const ElfW(Shdr) *sections = (const void *)(file + header->e_shoff);
  for (const ElfW(Shdr) *table = sections; table < sections + header->e_shnum; table++) {
    if (table->sh_type != SHT_SYMTAB && table->sh_type != SHT_DYNSYM) continue;
    const ElfW(Sym) *symbols = (const void *)(file + table->sh_offset);
    for (const ElfW(Sym) *symbol = symbols; symbol < symbols + table->sh_size / sizeof *symbol; symbol++) {
      uintptr_t begin = module.base + symbol->st_value;
      if (ELF64_ST_TYPE(symbol->st_info) != STT_FUNC || call->address - 1 - begin >= symbol->st_size) continue;
      const char *name = file + sections[table->sh_link].sh_offset + symbol->st_name;
      /* The compiler's copies of a function have suffixes such as ".constprop.0". */
      snprintf(call->function, sizeof call->function, "%.*s", (int)strcspn(name, "."), name);
      call->begin = begin;
      call->end = begin + symbol->st_size;
      return;
    }
  }
}

static void find_function(Module module, Call *call) {
  struct stat status;
  int descriptor = open(*module.path ? module.path : "/proc/self/exe", O_RDONLY | O_CLOEXEC);
  if (descriptor < 0) return;
  size_t size = fstat(descriptor, &status) ? 0 : (size_t)status.st_size;
  void *file = mmap(NULL, size, PROT_READ, MAP_PRIVATE, descriptor, 0);
  close(descriptor);
  if (file == MAP_FAILED) return;
  search_symbols(file, size, module, call);
  munmap(file, size);
}

/* Return what the instruction that ends at `end` calls, or 0 if it is no call of a fixed function. */
static uintptr_t callee_before(uintptr_t end, uintptr_t begin) {
  int32_t word;
  if (end < begin + 6) return 0;
  memcpy(&word, (const void *)(end - sizeof word), sizeof word);
#if defined(__x86_64__)
  const unsigned char *code = (const unsigned char *)end;
  if (code[-5] == 0xe8 || (code[-6] == 0xff && code[-5] == 0x15)) return end + (uintptr_t)(intptr_t)word;
#elif defined(__aarch64__)
  if (end % 4 == 0 && (uint32_t)word >> 26 == 0x25) return end - 4 + (uintptr_t)((int32_t)((uint32_t)word << 6) >> 4);
#endif
  return 0;
}

static void describe_call(Call *call) {
  Module module = module_of((const void *)call->address);
  uint64_t position = call->address - module.base;
  if (module.path) find_function(module, call);
  uintptr_t callee = call->begin ? callee_before(call->address, call->begin) : 0;
  if (call->begin) position = callee ? 0 : call->address - call->begin;
  /* The number of all such calls is included, so that a new one never takes over the position of an old one. */
  for (uintptr_t end = call->begin; callee && end <= call->end; end++)
    if (callee_before(end, call->begin) == callee) position += (UINT64_C(1) << 32) + (end < call->address);
  call->hash = hash_text(position, call->function);
}

static int by_address(const void *first, const void *second) {
  uintptr_t a = ((const Call *)first)->address, b = ((const Call *)second)->address;
  return (a > b) - (a < b);
}

static const Call *call_at(const void *address) {
  static void *known;
  static const Call unknown;
  Call wanted = {.address = (uintptr_t)address}, **found = tfind(&wanted, &known, by_address), *call;
  if (found) return *found;
  if (!(call = malloc(sizeof *call))) return &unknown;
  *call = wanted;
  describe_call(call);
  tsearch(call, &known, by_address);
  return call;
}

void compiled_place(Place *place) {
  void *frames[MAX_FRAMES];
  *place = (Place){0};
  for (int i = 1, own = 0, count = backtrace(frames, MAX_FRAMES); i < count && own < PLACE_FRAMES; i++) {
    const char *path = module_of(frames[i]).path;
    if (!path || is_ours(frames[i]) || is_petsc_or_slepc(path)) continue;
    if (strstr(path, "/libc.so") || strstr(path, "/libc-")) break;
    /* The callee tells a call of KSPSolve from one of SNESSolve. */
    if (!own++) place->brief = hash_text(0, call_at(frames[i - 1])->function);
    place->brief = 31 * place->brief + call_at(frames[i])->hash;
  }
  place->full = place->brief;
}

uint64_t return_addresses(void) {
  void *frames[MAX_FRAMES];
  uint64_t hash = 0;
  for (int i = 0, own = 0, count = backtrace(frames, MAX_FRAMES); i < count && own < PLACE_FRAMES; i++) {
    const char *path = module_of(frames[i]).path;
    if (!path || is_ours(frames[i]) || (is_petsc_or_slepc(path) && !strstr(path, "slepc"))) continue;
    hash = 31 * hash + (uintptr_t)frames[i];
    own++;
  }
  return hash;
}
