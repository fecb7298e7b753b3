/* In Python, a call is known by the text of its line, because line numbers change with every edit. */
#include <ctype.h>
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "place.h"

enum { CONTEXT_LINES = 2, MAX_FRAMES = 64 };

typedef struct PyObject PyObject;

#define PYTHON_FUNCTIONS(F) \
  F(int, Py_IsInitialized, void) \
  F(void, Py_IncRef, PyObject *) \
  F(void, Py_DecRef, PyObject *) \
  F(void, PyErr_Clear, void) \
  F(PyObject *, PyEval_GetFrame, void) \
  F(PyObject *, PyFrame_GetBack, PyObject *) \
  F(PyObject *, PyFrame_GetCode, PyObject *) \
  F(int, PyFrame_GetLineNumber, PyObject *) \
  F(int, PyGILState_Ensure, void) \
  F(void, PyGILState_Release, int) \
  F(PyObject *, PyObject_GetAttrString, PyObject *, const char *) \
  F(const char *, PyUnicode_AsUTF8, PyObject *)

static struct {
#define DECLARE(result, name, ...) result (*name)(__VA_ARGS__);
  PYTHON_FUNCTIONS(DECLARE)
} python;

/* `lines` has the hash of each line's code, or 0 if it has none. */
typedef struct Source {
  char *path;
  uint64_t *lines;
  int count;
  struct Source *next;
} Source;

typedef struct {
  Source *source;
  uint64_t function;
  int line;
} Frame;

static bool load_python(void) {
#define LOAD(result, name, ...) \
  if (!python.name && !(python.name = dlsym(RTLD_DEFAULT, #name))) return false;
  PYTHON_FUNCTIONS(LOAD)
  return python.Py_IsInitialized();
}

/* Spaces, comments and numbers are left out, so that `run(100)` may become `run(400)`. */
static uint64_t hash_code(char *line) {
  char *end = line;
  bool is_in_name = false, is_in_number = false;
  for (const char *next = line; *next && *next != '#'; next++) {
    unsigned char c = (unsigned char)*next;
    bool is_word = isalnum(c) || c == '_' || c > 127;
    bool is_exponent_sign = is_in_number && (c == '-' || c == '+') && tolower((unsigned char)next[-1]) == 'e';
    is_in_number = is_in_number ? is_word || c == '.' || is_exponent_sign : isdigit(c) && !is_in_name;
    is_in_name = is_word && !is_in_number;
    if (!is_in_number && !isspace(c)) *end++ = *next;
  }
  *end = 0;
  return *line ? hash_text(0, line) : 0;
}

static void read_lines(Source *source) {
  FILE *file = fopen(source->path, "re");
  char *line = NULL;
  size_t capacity = 0;
  while (file && getline(&line, &capacity, file) >= 0) {
    uint64_t *longer = realloc(source->lines, ((size_t)source->count + 1) * sizeof *longer);
    if (!longer) break;
    source->lines = longer;
    source->lines[source->count++] = hash_code(line);
  }
  free(line);
  if (file) fclose(file);
}

static Source *source_at(const char *path) {
  static Source *known;
  Source *source = known;
  while (source && strcmp(source->path, path)) source = source->next;
  if (source) return source;
  if (!(source = calloc(1, sizeof *source)) || !(source->path = strdup(path))) return free(source), NULL;
  source->next = known;
  return known = source;
}

static bool is_a_library(const char *path) {
  return strstr(path, "-packages/") || strstr(path, "/firedrake/") || strstr(path, "/lib/python") || *path == '<';
}

static uint64_t with_context(const Source *source, int index) {
  uint64_t hash = source->lines[index];
  for (int found = 0; found < CONTEXT_LINES && index--;)
    if (source->lines[index]) hash = 31 * hash + source->lines[index], found++;
  return hash;
}

static void add_frame(Place *place, Frame frame, bool is_main_script) {
  Source *source = frame.source;
  int index = frame.line - 1;
  uint64_t brief = (uint64_t)frame.line, full = brief;
  if (!source->lines) read_lines(source);
  if (0 <= index && index < source->count) {
    uint64_t twins = 0, twins_in_context = 0, earlier = 0;
    for (int other = 0; other < source->count; other++) {
      if (other == index || source->lines[other] != source->lines[index]) continue;
      twins++;
      if (with_context(source, other) == with_context(source, index)) twins_in_context++, earlier += other < index;
    }
    full = with_context(source, index) + (twins_in_context << 32) + earlier;
    brief = twins ? full : source->lines[index];
  }
  /* A copy of the script under another name is the same program. */
  uint64_t function = hash_text(frame.function, is_main_script ? "" : basename(source->path));
  place->brief = 31 * hash_text(place->brief + function, "") + brief;
  place->full = 31 * hash_text(place->full + function, "") + full;
}

static bool describe_frame(PyObject *object, Frame *frame) {
  PyObject *code = python.PyFrame_GetCode(object);
  PyObject *path = python.PyObject_GetAttrString(code, "co_filename");
  PyObject *name = path ? python.PyObject_GetAttrString(code, "co_name") : NULL;
  const char *path_text = name ? python.PyUnicode_AsUTF8(path) : NULL;
  const char *name_text = path_text ? python.PyUnicode_AsUTF8(name) : NULL;
  *frame = (Frame){0};
  if (name_text) *frame = (Frame){source_at(path_text), hash_text(0, name_text), python.PyFrame_GetLineNumber(object)};
  else python.PyErr_Clear();
  python.Py_DecRef(name);
  python.Py_DecRef(path);
  python.Py_DecRef(code);
  return frame->source;
}

static int read_stack(Frame frames[]) {
  int count = 0, lock = python.PyGILState_Ensure();
  PyObject *object = python.PyEval_GetFrame();
  python.Py_IncRef(object);
  while (object) {
    if (count < MAX_FRAMES) count += describe_frame(object, &frames[count]);
    PyObject *back = python.PyFrame_GetBack(object);
    python.Py_DecRef(object);
    object = back;
  }
  python.PyGILState_Release(lock);
  return count;
}

bool python_place(Place *place) {
  Frame frames[MAX_FRAMES];
  int count = load_python() ? read_stack(frames) : 0, own = 0;
  const Source *main_script = NULL;
  *place = (Place){0};
  for (int i = 0; i < count; i++) {
    if (!is_a_library(frames[i].source->path)) main_script = frames[i].source;
    if (strstr(frames[i].source->path, "/firedrake/")) place->is_firedrake = true;
  }
  for (int i = 0; i < count && own < PLACE_FRAMES; i++) {
    const char *path = frames[i].source->path;
    if (is_a_library(path)) continue;
    if (!own++) snprintf(place->site, sizeof place->site, "%s:%d", basename(path), frames[i].line);
    add_frame(place, frames[i], frames[i].source == main_script);
  }
  /* A program that is installed as a package has no frames that stand out as its own. */
  for (int i = 0; i < count && !own; i++) add_frame(place, frames[i], false);
  return count > 0;
}
