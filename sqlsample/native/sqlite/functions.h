/* The functions' SQLite callbacks, each behind the table of the copy of SQLite that calls it. The
 * function's user data is its Function. */
#pragma once
#include "cells.h"

typedef void Step(sqlite3_context *, int count, sqlite3_value **, const SQLite *);

/* One for each kind of work, so that a row pays for no other kind. */
Step step_uniform, step_one, step_weighted, step_keyed, step_any;

Step refuse_inverse, random_by;
void current_value(sqlite3_context *, const SQLite *);
void final_value(sqlite3_context *, const SQLite *);

/* per.c and rowids.c */
Step step_per, random_rowids;
void final_per(sqlite3_context *, const SQLite *);
