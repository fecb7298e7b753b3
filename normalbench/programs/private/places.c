#include "places.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { MOST_LINKS = 40, HASH_DIGITS = 16 };

/* Our own calls go through the wrappers too, which then leave their paths alone. */
static __thread bool is_inside;

/* The first value is kept, since a program may clear its environment. */
#define SETTING(name) ({ static const char *value; value ? value : (value = getenv(name)); })
static const char *root(void) { return SETTING("NORMALBENCH_PRIVATE"); }

static bool join(char path[PATH_MAX], const char *first, const char *second) {
  char whole[PATH_MAX];
  if (snprintf(whole, PATH_MAX, "%s/%s", first, second) >= PATH_MAX) return errno = ENAMETOOLONG, false;
  return strcpy(path, whole);
}

static bool read_link(const char *path, char target[PATH_MAX]) {
  long size = syscall(SYS_readlinkat, AT_FDCWD, path, target, PATH_MAX - 1);
  if (size >= 0) target[size] = 0;
  return size >= 0;
}

static bool begins_with(const char *path, const char *folder) {
  return !strncmp(path, folder, strlen(folder)) && path[strlen(folder)] == '/';
}

bool is_private(const char *path) { return root() && begins_with(path, root()); }

bool is_stand_in(const char *path) {
  char target[PATH_MAX];
  return read_link(path, target) && begins_with(target, STAND_IN);
}

void make_public(char path[PATH_MAX]) {
  char link[PATH_MAX], origin[PATH_MAX];
  size_t start = is_private(path) ? strlen(root()) + 1 + HASH_DIGITS : 0;
  if (!start || strlen(path) < start || strncmp(path + start, "/double", 7)) return;
  snprintf(link, PATH_MAX, "%.*s/origin", (int)start, path);
  if (!read_link(link, origin)) return;
  if (path[start + 7]) join(path, origin, path + start + 8);
  else strcpy(path, origin);
}

static bool is_shared(const char *path) {
  char pattern[PATH_MAX];
  for (const char *line = SETTING("NORMALBENCH_SHARED"); line && *line; line += *line == '\n') {
    int size = (int)strcspn(line, "\n");
    snprintf(pattern, PATH_MAX, "%.*s", size, line);
    if (!fnmatch(pattern, path, FNM_LEADING_DIR)) return true;
    line += size;
  }
  return false;
}

static void name_double(const char *real, const char *suffix, char path[PATH_MAX]) {
  uint64_t hash = 14695981039346656037u;  // FNV-1a
  for (const char *c = real; *c; c++) hash = (hash ^ (unsigned char)*c) * 1099511628211u;
  snprintf(path, PATH_MAX, "%s/%016" PRIx64 "%s", root(), hash, suffix);
}

/* Move `at` to its double, if it has one. */
static bool enter_double(char at[PATH_MAX]) {
  char path[PATH_MAX];
  if (is_private(at)) return true;
  name_double(at, "/double", path);
  return !access(path, F_OK) && strcpy(at, path);
}

static bool copy_folder(const char *real, const char *path, mode_t mode) {
  char target[PATH_MAX], link[PATH_MAX];
  DIR *folder = opendir(*real ? real : "/");
  bool is_whole = folder && !mkdir(path, mode | S_IRWXU);
  for (struct dirent *entry; is_whole && (entry = readdir(folder));)
    if (strcmp(entry->d_name, ".") && strcmp(entry->d_name, ".."))
      is_whole = snprintf(target, PATH_MAX, STAND_IN "%s/%s", real, entry->d_name) < PATH_MAX &&
                 join(link, path, entry->d_name) && !symlink(target, link);
  if (folder) closedir(folder);
  return is_whole;
}

static bool copy_file(const char *real, const char *path, const struct stat *status, bool with_contents) {
  int to = open(path, O_WRONLY | O_CREAT | O_CLOEXEC, 0600), from = with_contents ? open(real, O_RDONLY | O_CLOEXEC) : -1;
  ssize_t sent = with_contents;
  while (sent > 0) sent = sendfile(to, from, NULL, 1 << 30);
  bool is_whole = !sent && !fchmod(to, status->st_mode) && !futimens(to, (struct timespec[]){status->st_atim, status->st_mtim});
  if (from >= 0) close(from);
  return to >= 0 && !close(to) && is_whole;
}

static bool has_mark(const char *name) {
  char path[PATH_MAX];
  return join(path, root(), name) && !access(path, F_OK);
}

static bool leave_mark(const char *name) {
  char path[PATH_MAX];
  return join(path, root(), name) && !close(creat(path, 0600));
}

/* Several ranks may do this at once. Each makes a draft, and only the first draft can be renamed. */
static bool make_double(char at[PATH_MAX], bool with_contents) {
  char draft[PATH_MAX], path[PATH_MAX];
  struct stat status;
  if (enter_double(at) || stat(*at ? at : "/", &status)) return true;
  if (!S_ISDIR(status.st_mode) && !S_ISREG(status.st_mode)) return true;  // A device or a pipe is used as it is.
  if (!join(draft, root(), "draft-XXXXXX") || !mkdtemp(draft) || !join(path, draft, "origin") || symlink(*at ? at : "/", path))
    return false;
  join(path, draft, "double");
  if (!(S_ISDIR(status.st_mode) ? copy_folder(at, path, status.st_mode) : copy_file(at, path, &status, with_contents)))
    return false;
  name_double(at, "", path);
  if (leave_mark("used")) rename(draft, path);
  return enter_double(at);
}

/* Set `at` to the entry `name` in the double of the folder `parent`. What the program may not change stays refused. */
static bool in_double_of(const char *parent, const char *name, char at[PATH_MAX]) {
  strcpy(at, parent);
  return !access(*at ? at : "/", W_OK) && make_double(at, true) && join(at, at, name);
}

/* `at` is what the program finds under `name` in the folder `parent`. */
static bool prepare(char at[PATH_MAX], const char *parent, const char *name, Intent intent) {
  char target[PATH_MAX];
  struct stat status;
  bool exists = !lstat(*at ? at : "/", &status);
  if (intent == READ || intent == LIST || (intent == CREATE && exists)) {
    /* A folder keeps its real identity, which tools that walk a tree compare. */
    if (exists && (intent == LIST || !S_ISDIR(status.st_mode))) enter_double(at);
    return true;
  }
  if (intent == REPLACE && exists && !is_private(at) && !leave_mark("removed")) return false;
  if (intent == REPLACE || !exists) return in_double_of(parent, name, at);
  if (S_ISLNK(status.st_mode) && !is_private(at))  // Only a copy of the link can be changed.
    return read_link(at, target) && in_double_of(parent, name, at) && !unlink(at) && !symlink(target, at);
  return (status.st_uid == geteuid() || !access(*at ? at : "/", W_OK)) && make_double(at, intent == UPDATE);
}

/* Move `at` from a folder to its entry `name`. Give `target` if that is a link, and otherwise leave it empty. */
static bool step(char at[PATH_MAX], const char *name, bool is_last, char target[PATH_MAX]) {
  enter_double(at);
  if (!join(at, at, name)) return false;
  bool is_link = read_link(at, target);
  if (is_link && begins_with(target, STAND_IN)) is_link = read_link(strcpy(at, target + strlen(STAND_IN)), target);
  if (!is_link) *target = 0;
  return is_link || errno == EINVAL || is_last;
}

/* Follow the path `whole` from the folder `at` as the kernel would, but through the doubles. The root folder is "". */
static bool walk(char whole[PATH_MAX], Intent intent, bool follows, char at[PATH_MAX]) {
  char parent[PATH_MAX] = "", target[PATH_MAX], *left = whole, *last = "";
  if (*whole == '/' || !strcmp(at, "/")) *at = 0;
  for (int links = 0; *(left += strspn(left, "/"));) {
    char *name = strsep(&left, "/");
    left = left ? left + strspn(left, "/") : "";
    if (!strcmp(name, ".")) continue;
    if (!strcmp(name, "..")) {
      if (is_private(at) && strlen(at) == strlen(root()) + strlen("//double") + HASH_DIGITS) make_public(at);
      *(strrchr(at, '/') ?: at) = 0;
      continue;
    }
    if (!join(target, strcpy(parent, at), last = name)) return false;
    if (!is_private(at) && is_shared(target)) return *left ? join(at, target, left) : !!strcpy(at, target);
    if (!step(at, name, !*left, target)) return false;
    if (!*target || (!*left && !follows)) continue;
    if (++links > MOST_LINKS) return errno = ELOOP, false;
    if (!join(whole, target, left)) return false;
    left = whole;
    strcpy(at, *whole == '/' ? "" : parent);
  }
  return prepare(at, parent, last, intent) && (*at || strcpy(at, "/"));
}

const char *place(int folder, const char *path, Intent intent, char buffer[PATH_MAX]) {
  char whole[PATH_MAX], link[40] = "/proc/self/cwd";
  int earlier_error = errno;
  if (is_inside || !root() || !path || !*path || strlen(path) >= PATH_MAX) return path;
  is_inside = true;
  Intent kind = intent & ~NO_FOLLOW;
  const char *found = path;
  if (kind > LIST || has_mark("used")) {
    if (folder != AT_FDCWD) snprintf(link, sizeof link, "/proc/self/fd/%d", folder);
    bool follows = kind < CREATE && !(intent & NO_FOLLOW);
    found = (*path == '/' || read_link(link, buffer)) && walk(strcpy(whole, path), kind, follows, buffer) ? buffer : NULL;
  }
  is_inside = false;
  if (found) errno = earlier_error;
  return found;
}
