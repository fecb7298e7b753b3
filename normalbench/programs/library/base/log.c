#include "log.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <locale.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

static char *folder, process_name[96], log_path[PATH_MAX];
static int descriptor = -1;
static off_t log_size;
static bool has_failed;
static struct {
  FILE *stream;
  char *text;
  size_t size;
} line;

void open_log(const char *path) { folder = path ? strdup(path) : NULL; }

bool is_logging(void) { return folder; }

void leave_log_to_parent(void) {
  if (descriptor >= 0) close(descriptor);
  descriptor = -1;
  log_size = 0;
  *process_name = 0;
}

void report_failed_write(const char *path, const char *why) {
  char mark[PATH_MAX + 8];
  if (has_failed) return;
  has_failed = true;
  fprintf(stderr, "normalbench: cannot write %s: %s\n", path, why);
  snprintf(mark, sizeof mark, "%s.failed", path);
  /* A symbolic link holds its text in its inode, so it can be made on a full disk. */
  if (symlink(why, mark)) close(open(mark, O_WRONLY | O_CREAT | O_CLOEXEC, 0666));
}

/* A process that has replaced another, or that runs in a container, may have an earlier one's number. */
static void claim_name(void) {
  char host[64] = "";
  if (*process_name) return;
  gethostname(host, sizeof host - 1);
  for (int attempt = 0; attempt == 0 || (descriptor < 0 && errno == EEXIST); attempt++) {
    snprintf(process_name, sizeof process_name, attempt ? "%s-%ld_%d" : "%s-%ld", host, (long)getpid(), attempt);
    snprintf(log_path, sizeof log_path, "%s/%s.jsonl", folder, process_name);
    descriptor = open(log_path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
  }
  if (descriptor < 0) report_failed_write(log_path, strerror(errno));
}

const char *new_file(const char *suffix, char *name, size_t size) {
  static char path[PATH_MAX];
  static long count;
  claim_name();
  snprintf(name, size, "%s-%ld%s", process_name, ++count, suffix);
  snprintf(path, sizeof path, "%s/%s", folder, name);
  return path;
}

void leave_mark(const char *name) {
  char path[PATH_MAX];
  if (!folder) return;
  snprintf(path, sizeof path, "%s/%s.mark", folder, name);
  int file = open(path, O_WRONLY | O_CREAT | O_CLOEXEC, 0666);
  if (file < 0 || close(file)) report_failed_write(path, strerror(errno));
}

/* Writing past this limit would end the program with SIGXFSZ. */
static bool exceeds_size_limit(double bytes) {
  struct rlimit limit;
  return !getrlimit(RLIMIT_FSIZE, &limit) && limit.rlim_cur != RLIM_INFINITY && bytes > (double)limit.rlim_cur;
}

const char *why_no_room(double bytes) {
  char path[PATH_MAX];
  if (exceeds_size_limit(bytes)) return strerror(EFBIG);
  snprintf(path, sizeof path, "%s/.room-XXXXXX", folder);
  int file = mkostemp(path, O_CLOEXEC);
  if (file < 0) return strerror(errno);
  int error = fallocate(file, 0, 0, (off_t)bytes + 1) && errno != EOPNOTSUPP && errno != ENOSYS ? errno : 0;
  close(file);
  unlink(path);
  return error ? strerror(error) : NULL;
}

static FILE *field(const char *name) {
  bool is_first = !line.stream;
  if (is_first && !(line.stream = open_memstream(&line.text, &line.size))) abort();
  fprintf(line.stream, "%s\"%s\": ", is_first ? "{" : ", ", name);
  return line.stream;
}

void log_integer(const char *name, Int value) { fprintf(field(name), "%" PRId64, value); }

/* The program's locale may write a decimal comma. */
void log_real(const char *name, double value) {
  static locale_t c_locale;
  if (!c_locale) c_locale = newlocale(LC_ALL_MASK, "C", NULL);
  locale_t own = uselocale(c_locale);
  fprintf(field(name), "%.17g", isfinite(value) ? value : 0);
  uselocale(own);
}

void log_text(const char *name, const char *text) {
  FILE *stream = field(name);
  fputc('"', stream);
  for (const unsigned char *c = (const unsigned char *)text; *c; c++)
    fprintf(stream, *c < ' ' || *c == '"' || *c == '\\' ? "\\u%04x" : "%c", *c);
  fputc('"', stream);
}

static const char *append(const char *text, size_t size) {
  if (exceeds_size_limit((double)log_size + (double)size)) return strerror(EFBIG);
  while (size) {
    ssize_t written = write(descriptor, text, size);
    if (written < 0 && errno == EINTR) continue;
    if (written < 0) return strerror(errno);
    text += written;
    size -= (size_t)written;
    log_size += written;
  }
  return NULL;
}

void end_line(void) {
  fputs("}\n", line.stream);
  const char *why = fclose(line.stream) ? strerror(errno) : NULL;
  claim_name();
  if (!why && !has_failed) why = append(line.text, line.size);
  if (why) report_failed_write(log_path, why);
  free(line.text);
  line.stream = NULL;
}
