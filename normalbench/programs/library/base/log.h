/* This process's files in the folder NORMALBENCH_LOG. Its log has a line of JSON for each solver and each call.

   harness/formats/recording.py reads them. A line is written in one piece and after its files, so a crash spoils neither. */
#pragma once

#include <stdio.h>

#include "petsc.h"

void open_log(const char *folder);
bool is_logging(void);
/* A forked child gets files of its own. */
void leave_log_to_parent(void);

/* Write the name of a new file with this suffix, and return its path, which holds until the next call. */
const char *new_file(const char *suffix, char *name, size_t size);
/* Leave the empty file NAME.mark. */
void leave_mark(const char *name);
/* Say that the file could not be written, and leave PATH.failed to show that the recording is not whole. */
void report_failed_write(const char *path, const char *why);
/* Return why so many bytes cannot be written to the folder, or NULL if they can. */
const char *why_no_room(double bytes);

void log_integer(const char *name, Int value);
void log_real(const char *name, double value);
void log_text(const char *name, const char *text);
void end_line(void);
