/* The library that lists the files which a program reads, so that asv can tell whether they are all the commit's own.

   Each process appends absolute paths to the file NORMALBENCH_OPENED, each with a zero byte after it: those that it
   tries to open for reading, and those of its executable and its libraries. opened_files.py reads them. */
#undef _FORTIFY_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <link.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#define EXPORTED __attribute__((visibility("default")))
#define NEXT(name) ({ static void *known; (__typeof__(name) *)(known ? known : (known = dlsym(RTLD_NEXT, #name))); })

/* The list is opened anew each time, because a program may close descriptors that it does not know. */
static void note(int folder, const char *path) {
  char whole[2 * PATH_MAX] = "", link[40] = "/proc/self/cwd";
  const char *list = getenv("NORMALBENCH_OPENED");
  int earlier_error = errno;
  if (!list || !path || !strncmp(path, "/proc/", 6) || !strncmp(path, "/sys/", 5) || !strncmp(path, "/dev/", 5)) return;
  if (folder != AT_FDCWD) snprintf(link, sizeof link, "/proc/self/fd/%d", folder);
  if (*path != '/' && readlink(link, whole, PATH_MAX - 2) > 0) strcat(whole, "/");
  strncat(whole, path, PATH_MAX - 1);
  int file = (int)syscall(SYS_openat, AT_FDCWD, list, O_WRONLY | O_APPEND | O_CLOEXEC);
  /* A list that is not whole is worse than none. */
  if (file >= 0 && write(file, whole, strlen(whole) + 1) <= (ssize_t)strlen(whole)) unlink(list);
  if (file >= 0) close(file);
  errno = earlier_error;
}

static void note_if_read(int folder, const char *path, int flags) {
  if ((flags & O_ACCMODE) != O_WRONLY && !(flags & (O_TRUNC | O_EXCL | O_DIRECTORY))) note(folder, path);
}

#define MODE_AFTER(flags) \
  ({ \
    va_list rest; \
    va_start(rest, flags); \
    mode_t mode = (flags & O_CREAT) || (flags & O_TMPFILE) == O_TMPFILE ? va_arg(rest, mode_t) : 0; \
    va_end(rest); \
    mode; \
  })

#define WRAP_OPEN(name) \
  EXPORTED int name(const char *path, int flags, ...) { \
    note_if_read(AT_FDCWD, path, flags); \
    return NEXT(name)(path, flags, MODE_AFTER(flags)); \
  }
#define WRAP_OPENAT(name) \
  EXPORTED int name(int folder, const char *path, int flags, ...) { \
    note_if_read(folder, path, flags); \
    return NEXT(name)(folder, path, flags, MODE_AFTER(flags)); \
  }
/* Code that is compiled with _FORTIFY_SOURCE calls these. */
#define WRAP_FORTIFIED(name) \
  EXPORTED int name(const char *path, int flags) { \
    note_if_read(AT_FDCWD, path, flags); \
    return NEXT(name)(path, flags); \
  }
#define WRAP_FOPEN(name) \
  EXPORTED FILE *name(const char *path, const char *mode) { \
    if (*mode == 'r') note(AT_FDCWD, path); \
    return NEXT(name)(path, mode); \
  }

WRAP_OPEN(open)
WRAP_OPEN(open64)
WRAP_OPENAT(openat)
WRAP_OPENAT(openat64)
WRAP_FORTIFIED(__open_2)
WRAP_FORTIFIED(__open64_2)
WRAP_FOPEN(fopen)
WRAP_FOPEN(fopen64)

static int note_module(struct dl_phdr_info *module, size_t size, void *data) {
  char executable[PATH_MAX] = "";
  (void)size, (void)data;
  if (*module->dlpi_name) note(AT_FDCWD, module->dlpi_name);
  else if (readlink("/proc/self/exe", executable, sizeof executable - 1) > 0) note(AT_FDCWD, executable);
  return 0;
}

/* A process may load libraries late, and it may end without its destructors. So they are listed at both ends. */
__attribute__((constructor, destructor)) static void note_modules(void) { dl_iterate_phdr(note_module, NULL); }
