/* The functions of the C library that take a path. Each one passes on the path that `place` gives. */
#undef _FORTIFY_SOURCE
#include <dirent.h>
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "places.h"

/* All arguments and results are integers or pointers, so one signature serves for all. */
typedef long Function(long, ...);
#define NEXT(name) ({ static void *known; (Function *)(known ? known : (known = dlsym(RTLD_NEXT, #name))); })
#define WRAPPER(name) \
  __attribute__((visibility("default"))) long wrap_##name(long, long, long, long, long, long) __asm__(#name); \
  long wrap_##name(long a, long b, long c, long d, long e, long f)
#define PASS_ON(name) NEXT(name)(a, b, c, d, e, f)
#define UNUSED (void)a, (void)b, (void)c, (void)d, (void)e, (void)f

/* Replace the argument `path`, or return `failed`. A null path is the call's own business. */
#define PLACE(folder, path, intent, failed) \
  char path##_buffer[PATH_MAX]; \
  if (path && !(path = (long)place((int)(folder), (const char *)path, intent, path##_buffer))) return failed
#define WRAP(name, folder, path, intent, failed) \
  WRAPPER(name) { \
    PLACE(folder, path, intent, failed); \
    return PASS_ON(name); \
  }
#define FIRST(name, intent) WRAP(name, AT_FDCWD, a, intent, -1)
#define SECOND(name, intent) WRAP(name, AT_FDCWD, b, intent, -1)
#define AT(name, intent) WRAP(name, a, b, intent, -1)
#define STREAM(name, intent) WRAP(name, AT_FDCWD, a, intent, 0)
#define AND_64(kind, name, intent) kind(name, intent) kind(name##64, intent)

static Intent of_flags(long flags) {
  if ((flags & O_CREAT) && (flags & O_EXCL)) return CREATE;
  Intent link = flags & O_NOFOLLOW ? NO_FOLLOW : 0;
  if (flags & O_TRUNC) return OVERWRITE | link;
  return ((flags & O_ACCMODE) != O_RDONLY || (flags & O_CREAT) ? UPDATE : READ) | link;
}

static Intent of_mode(long text) {
  const char *mode = (const char *)text;
  if (*mode == 'w') return strchr(mode, 'x') ? CREATE : OVERWRITE;
  return *mode == 'a' || strchr(mode, '+') ? UPDATE : READ;
}

static Intent unless_link(Intent intent, long flags) { return flags & AT_SYMLINK_NOFOLLOW ? intent | NO_FOLLOW : intent; }

AND_64(FIRST, open, of_flags(b)) FIRST(__open_2, of_flags(b)) FIRST(__open64_2, of_flags(b))
AND_64(AT, openat, of_flags(c)) AT(__openat_2, of_flags(c)) AT(__openat64_2, of_flags(c))
AND_64(STREAM, fopen, of_mode(b)) AND_64(STREAM, freopen, of_mode(b)) AND_64(FIRST, creat, OVERWRITE)

AND_64(FIRST, stat, READ) AND_64(FIRST, lstat, READ | NO_FOLLOW) AND_64(AT, fstatat, unless_link(READ, d))
AND_64(SECOND, __xstat, READ) AND_64(SECOND, __lxstat, READ | NO_FOLLOW) AT(statx, unless_link(READ, c))
WRAP(__fxstatat, b, c, unless_link(READ, e), -1) WRAP(__fxstatat64, b, c, unless_link(READ, e), -1)
AND_64(FIRST, statfs, READ) AND_64(FIRST, statvfs, READ) FIRST(pathconf, READ)
FIRST(access, READ) FIRST(eaccess, READ) FIRST(euidaccess, READ) AT(faccessat, unless_link(READ, d))
FIRST(readlink, READ | NO_FOLLOW) AT(readlinkat, READ | NO_FOLLOW) FIRST(chdir, READ)
FIRST(getxattr, READ) FIRST(lgetxattr, READ | NO_FOLLOW) FIRST(listxattr, READ) FIRST(llistxattr, READ | NO_FOLLOW)
STREAM(opendir, LIST) AND_64(FIRST, scandir, LIST)

AND_64(FIRST, truncate, UPDATE) FIRST(chmod, UPDATE) AT(fchmodat, unless_link(UPDATE, d))
FIRST(chown, UPDATE) FIRST(lchown, UPDATE | NO_FOLLOW) AT(fchownat, unless_link(UPDATE, e))
FIRST(utime, UPDATE) FIRST(utimes, UPDATE) AT(utimensat, unless_link(UPDATE, d))
FIRST(setxattr, UPDATE) FIRST(lsetxattr, UPDATE | NO_FOLLOW) FIRST(removexattr, UPDATE)
FIRST(mkdir, CREATE) AT(mkdirat, CREATE) FIRST(mkfifo, CREATE) AT(mkfifoat, CREATE)
SECOND(symlink, CREATE) WRAP(symlinkat, b, c, CREATE, -1)

/* A name with no slash is searched for, and a program is given its own path, so only a private one is replaced. */
static long to_run(long name) {
  static __thread char buffer[PATH_MAX];
  const char *path = (const char *)name, *found = path && strchr(path, '/') ? place(AT_FDCWD, path, READ, buffer) : NULL;
  return found && is_private(found) ? (long)found : name;
}

/* For dlopen this must be a tail call, since it searches by the run path of its caller. */
#define RUN(name, path) \
  WRAPPER(name) { \
    path = to_run(path); \
    return PASS_ON(name); \
  }
RUN(execv, a) RUN(execve, a) RUN(execvp, a) RUN(execvpe, a) RUN(posix_spawn, b) RUN(posix_spawnp, b) RUN(dlopen, a)

/* The made-up part of the name goes back into the caller's template. */
#define TEMPORARY(name, result, failed) \
  WRAPPER(name) { \
    char *template = (char *)a; \
    PLACE(AT_FDCWD, a, CREATE, failed); \
    long made = PASS_ON(name); \
    if ((char *)a != template) strcpy(strrchr(template, '/') ? strrchr(template, '/') + 1 : template, strrchr((char *)a, '/') + 1); \
    return result; \
  }
#define TEMPORARY_FILE(name) TEMPORARY(name, made, -1) TEMPORARY(name##64, made, -1)
TEMPORARY_FILE(mkstemp) TEMPORARY_FILE(mkostemp) TEMPORARY_FILE(mkstemps) TEMPORARY_FILE(mkostemps)
TEMPORARY(mkdtemp, made ? (long)template : 0, 0)

/* Return a path as the program knows it, in its buffer of this size, or else in new memory. */
static long handed_back(char path[PATH_MAX], long buffer, size_t size) {
  make_public(path);
  if (buffer && strlen(path) >= size) return errno = ERANGE, 0;
  return (long)(buffer ? strcpy((char *)buffer, path) : strdup(path));
}

static long real_path(long a, long buffer) {
  char path[PATH_MAX];
  PLACE(AT_FDCWD, a, READ, 0);
  return NEXT(realpath)(a, path) ? handed_back(path, buffer, PATH_MAX) : 0;
}

WRAPPER(realpath) { return UNUSED, real_path(a, b); }
WRAPPER(__realpath_chk) { return UNUSED, real_path(a, b); }
WRAPPER(canonicalize_file_name) { return UNUSED, real_path(a, 0); }

WRAPPER(getcwd) {
  char path[PATH_MAX];
  return NEXT(getcwd)((long)path, (size_t)PATH_MAX) && is_private(path) ? handed_back(path, a, (size_t)b) : PASS_ON(getcwd);
}

WRAPPER(fdopendir) {
  char path[PATH_MAX];
  const char *found = place((int)a, ".", LIST, path);
  int other = found && is_private(found) ? (int)NEXT(open)((long)found, O_RDONLY | O_CLOEXEC) : -1;
  if (other >= 0) dup3(other, (int)a, O_CLOEXEC), close(other);
  return PASS_ON(fdopendir);
}

/* A stand-in is a link only to us. A caller that is told no type asks for it. */
#define READ_ENTRY(name, type) \
  WRAPPER(name) { \
    struct type *entry = (struct type *)PASS_ON(name); \
    if (entry && entry->d_type == DT_LNK) entry->d_type = DT_UNKNOWN; \
    return (long)entry; \
  }
READ_ENTRY(readdir, dirent) READ_ENTRY(readdir64, dirent64)

static bool is_empty(const char *path) {
  DIR *folder = (DIR *)wrap_opendir((long)path, 0, 0, 0, 0, 0);
  int entries = 0;
  while (folder && entries <= 2 && readdir(folder)) entries++;
  return folder && !closedir(folder) && entries <= 2;
}

/* The stand-in of a folder is removed as that folder would be. */
static long remove_entry(long folder, long path, int flags) {
  struct stat status;
  PLACE(folder, path, REPLACE, -1);
  if (!is_stand_in((char *)path)) return (int)NEXT(unlinkat)(folder, path, flags);
  bool is_folder = !lstat((char *)path, &status) && S_ISDIR(status.st_mode);
  if (is_folder != !!(flags & AT_REMOVEDIR)) return errno = is_folder ? EISDIR : ENOTDIR, -1;
  if (is_folder && !is_empty((char *)path)) return errno = ENOTEMPTY, -1;
  return (int)NEXT(unlinkat)(folder, path, 0);
}

WRAPPER(unlinkat) { return UNUSED, remove_entry(a, b, (int)c); }
WRAPPER(unlink) { return UNUSED, remove_entry(AT_FDCWD, a, 0); }
WRAPPER(rmdir) { return UNUSED, remove_entry(AT_FDCWD, a, AT_REMOVEDIR); }
WRAPPER(remove) {
  long failed = (UNUSED, remove_entry(AT_FDCWD, a, 0));
  return failed && errno == EISDIR ? remove_entry(AT_FDCWD, a, AT_REMOVEDIR) : failed;
}

/* A stand-in means nothing outside a double, so it is as if that were another device. */
static long rename_entry(long from_folder, long from, long to_folder, long to, long flags) {
  PLACE(from_folder, from, REPLACE, -1);
  PLACE(to_folder, to, REPLACE, -1);
  if (is_stand_in((char *)from) && !is_private((char *)to)) return errno = EXDEV, -1;
  return (flags ? NEXT(renameat2) : NEXT(renameat))(from_folder, from, to_folder, to, flags);
}

WRAPPER(rename) { return UNUSED, rename_entry(AT_FDCWD, a, AT_FDCWD, b, 0); }
WRAPPER(renameat) { return UNUSED, rename_entry(a, b, c, d, 0); }
WRAPPER(renameat2) { return UNUSED, rename_entry(a, b, c, d, (int)e); }

/* A second name for a real file would let the program write to it. */
WRAPPER(linkat) {
  PLACE(a, b, e & AT_SYMLINK_FOLLOW ? UPDATE : UPDATE | NO_FOLLOW, -1);
  PLACE(c, d, CREATE, -1);
  return PASS_ON(linkat);
}

WRAPPER(link) { return UNUSED, wrap_linkat(AT_FDCWD, a, AT_FDCWD, b, 0, 0); }
