/* RESERVOIR_ROWIDS: random rowids of a table, by probing. engines/sqlite/rowids.py is its twin.
 *
 * Each probe is uniform among the rowids from the least to the greatest, so one that finds a new
 * row is uniform among the rows not yet drawn. Giving up depends only on how many were found. */
#include "functions.h"

/* A probe costs about as much as scanning this many rows. */
enum { ROWS_PER_PROBE = 64 };
/* Whether to go on is asked from the first number of probes on. By the second, some must hit. */
enum { FIRST_REVIEW = 64, MOST_IN_VAIN = 512 };

typedef struct {
    Call call;
    const SQLite *api;
    sqlite3 *db;
    int status; /* SQLite's, of the failure */
    const char *given;
    char *table; /* quoted */
    const char *rowid;
    /* `ends` is left unfinished, so that the table stays at one version. */
    sqlite3_stmt *ends, *other;
} Job;

static bool failed(Job *job, int status) {
    job->status = status;
    if (status == SQLITE_NOMEM) return false;
    if (status == SQLITE_ERROR) return call_fail(&job->call, "%s", job->api->errmsg(job->db));
    /* Hosts know an interruption or a lock by SQLite's own words. */
    snprintf(job->call.error, sizeof job->call.error, "%s", job->api->errmsg(job->db));
    return false;
}

/* Replaces a statement by one of `sql`, which came from mprintf and is freed. */
static int prepare(Job *job, sqlite3_stmt **statement, char *sql) {
    job->api->finalize(*statement);
    *statement = NULL;
    if (!sql) return SQLITE_NOMEM;
    int status = job->api->prepare_v2(job->db, sql, -1, statement, NULL);
    job->api->free(sql);
    return status;
}

/* As `prepare`, and steps to the first row, which there must be. */
static bool query(Job *job, sqlite3_stmt **statement, char *sql) {
    int status = prepare(job, statement, sql);
    if (status == SQLITE_OK) status = job->api->step(*statement);
    return status == SQLITE_ROW || failed(job, status);
}

static bool complains_of(const Job *job, int status, const char *words) {
    return status == SQLITE_ERROR && !strncmp(job->api->errmsg(job->db), words, strlen(words));
}

static bool has_no_rowids(Job *job, const char *what) {
    size_t shown = whole_characters(job->given, strlen(job->given), 60);
    return call_fail(&job->call,
                     "'%.*s' %s; use ORDER BY random() LIMIT k, as in the recipe "
                     "\"Whole rows of a view\"",
                     (int)shown, job->given, what);
}

/* Tries the text as a table's name, and then as a schema's and a table's, split at each dot. */
static bool find_table(Job *job) {
    const SQLite *api = job->api;
    const char *dot = NULL;
    do {
        char *schema = dot ? api->mprintf("%.*s", (int)(dot - job->given), job->given) : NULL;
        if (dot && !schema) return false;
        const char *name = dot ? dot + 1 : job->given;
        api->free(job->table);
        job->table =
            dot ? api->mprintf("\"%w\".\"%w\"", schema, name) : api->mprintf("\"%w\"", name);
        int status = api->table_column_metadata(job->db, schema, name, NULL, 0, 0, 0, 0, 0);
        api->free(schema);
        if (!job->table) return false;
        if (status != SQLITE_ERROR) return status == SQLITE_OK || failed(job, status);
        status = prepare(job, &job->other, api->mprintf("SELECT 1 FROM %s", job->table));
        if (status == SQLITE_OK) return has_no_rowids(job, "is a view");
        if (!complains_of(job, status, "no such table")) return failed(job, status);
    } while ((dot = strchr(dot ? dot + 1 : job->given, '.')));
    size_t shown = whole_characters(job->given, strlen(job->given), 60);
    return call_fail(&job->call, "there is no table named '%.*s'", (int)shown, job->given);
}

/* A name that a column of the table has too is ambiguous beside another table that has it. */
static bool find_rowid(Job *job) {
    static const char *const NAMES[] = {"rowid", "_rowid_", "oid"};
    const SQLite *api = job->api;
    for (int i = 0; i < 3; i++) {
        const char *name = job->rowid = NAMES[i];
        char *sql = api->mprintf("SELECT %s FROM %s, (SELECT 0 AS %s)", name, job->table, name);
        int status = prepare(job, &job->other, sql);
        if (status == SQLITE_OK) return true;
        if (!complains_of(job, status, "ambiguous")) return failed(job, status);
    }
    return has_no_rowids(job, "has columns that hide its rowid");
}

/* A virtual table may scan for each rowid. */
static bool can_seek(Job *job, bool *can) {
    const SQLite *api = job->api;
    char *sql = api->mprintf("EXPLAIN QUERY PLAN SELECT 1 FROM %s AS t WHERE %s = 1", job->table,
                             job->rowid);
    int status = prepare(job, &job->other, sql);
    if (complains_of(job, status, "no such column")) return has_no_rowids(job, "is WITHOUT ROWID");
    if (status == SQLITE_OK) status = api->step(job->other);
    if (status != SQLITE_ROW && status != SQLITE_DONE) return failed(job, status);
    const char *plan = status == SQLITE_ROW ? (const char *)api->column_text(job->other, 3) : NULL;
    *can = plan && strstr(plan, "USING INTEGER PRIMARY KEY");
    return true;
}

static bool is_worth_probing(double span, uint64_t k, uint64_t tried, uint64_t found) {
    if (found < 3 && tried >= MOST_IN_VAIN) return false;
    double density = (double)(found + 1) / (double)tried;
    return (double)(k - found) / density * ROWS_PER_PROBE < span * density;
}

/* The offsets that were drawn, in a table with open addressing. */
typedef struct {
    struct { uint64_t offset; bool is_used; } *slots;
    size_t mask;
} Drawn;

static bool is_new(const Drawn *drawn, uint64_t offset, size_t *at) {
    for (*at = xxh64(&offset, 8, 0) & drawn->mask;; *at = (*at + 1) & drawn->mask) {
        if (!drawn->slots[*at].is_used) return true;
        if (drawn->slots[*at].offset == offset) return false;
    }
}

static bool make_room(Drawn *drawn, uint64_t found) {
    if (2 * found < drawn->mask) return true;
    Drawn grown = {.mask = drawn->slots ? 4 * drawn->mask + 3 : 255};
    if (!(grown.slots = calloc(grown.mask + 1, sizeof *grown.slots))) return false;
    for (size_t i = 0, at; drawn->slots && i <= drawn->mask; i++)
        if (drawn->slots[i].is_used && is_new(&grown, drawn->slots[i].offset, &at))
            grown.slots[at] = drawn->slots[i];
    free(drawn->slots);
    *drawn = grown;
    return true;
}

/* Writes the rowids with commas between them, and gives how many: fewer than k if it gave up. */
static bool probe(Job *job, uint64_t k, Text *text, uint64_t *found) {
    const SQLite *api = job->api;
    uint64_t least = (uint64_t)api->column_int64(job->ends, 0);
    uint64_t span = (uint64_t)api->column_int64(job->ends, 1) - least + 1; /* 0 stands for 2^64 */
    char *sql = api->mprintf("SELECT 1 FROM %s WHERE %s = ?", job->table, job->rowid);
    int status = prepare(job, &job->other, sql);
    Rng rng = rng_fresh();
    Drawn drawn = {0};
    for (uint64_t tried = 0, review = FIRST_REVIEW; status == SQLITE_OK && *found < k; tried++) {
        if (tried == review) {
            if (!is_worth_probing(span ? (double)span : 0x1p64, k, tried, *found)) break;
            review *= 2;
        }
        uint64_t offset = span ? rng_below(&rng, span) : rng_bits(&rng);
        size_t at;
        if (!make_room(&drawn, *found)) status = SQLITE_NOMEM;
        if (status != SQLITE_OK || !is_new(&drawn, offset, &at)) continue;
        api->bind_int64(job->other, 1, (int64_t)(least + offset));
        if (api->step(job->other) == SQLITE_ROW) {
            drawn.slots[at].offset = offset;
            drawn.slots[at].is_used = true;
            if ((*found)++) text_append(text, ",", 1);
            write_integer(text, (int64_t)(least + offset));
        }
        status = api->reset(job->other);
    }
    free(drawn.slots);
    return status == SQLITE_OK || failed(job, status);
}

static bool scan(Job *job, sqlite3_context *context, int64_t k) {
    const SQLite *api = job->api;
    char *sql = api->mprintf("SELECT RESERVOIR(%s, %lld) FROM %s", job->rowid, (long long)k,
                             job->table);
    if (!query(job, &job->other, sql)) return false;
    if (api->column_type(job->other, 0) == SQLITE_NULL)
        api->result_text64(context, "[]", 2, SQLITE_TRANSIENT, SQLITE_UTF8);
    else api->result_value(context, api->column_value(job->other, 0));
    api->result_subtype(context, JSON_SUBTYPE);
    return true;
}

static bool draw(Job *job, sqlite3_context *context, sqlite3_value **values) {
    const SQLite *api = job->api;
    Argument name, given_k;
    int64_t k = 0;
    bool seeks = false;
    if (!read_argument(api, values[0], &name) || !read_argument(api, values[1], &given_k))
        return false;
    if (name.type != ARG_TEXT || strlen(name.bytes) != name.size)
        return call_fail(&job->call, "table must be a table's name in single quotes");
    job->given = name.bytes;
    if (!read_k(&job->call, given_k, &k) || !find_table(job) || !find_rowid(job) ||
        !can_seek(job, &seeks))
        return false;
    if (!seeks) return scan(job, context, k);
    const char *rowid = job->rowid, *table = job->table;
    char *sql = api->mprintf("SELECT (SELECT min(%s) FROM %s), (SELECT max(%s) FROM %s)", rowid,
                             table, rowid, table);
    if (!query(job, &job->ends, sql)) return false;
    Text text = {0};
    uint64_t found = 0;
    text_append(&text, "[", 1);
    bool has_rows = api->column_type(job->ends, 0) == SQLITE_INTEGER;
    bool is_sound = !has_rows || probe(job, (uint64_t)k, &text, &found);
    if (!is_sound || (has_rows && found < (uint64_t)k)) {
        free(text.bytes);
        return is_sound && scan(job, context, k);
    }
    text_append(&text, "]", 1);
    return_json(api, context, text);
    return true;
}

void random_rowids(sqlite3_context *context, int count, sqlite3_value **values, const SQLite *api) {
    (void)count;
    Job job = {.api = api, .db = api->context_db_handle(context)};
    begin(&job.call, api, context);
    if (!draw(&job, context, values)) {
        report_failure(api, context, &job.call);
        if (job.status > SQLITE_ERROR) api->result_error_code(context, job.status);
    }
    api->finalize(job.other);
    api->finalize(job.ends);
    api->free(job.table);
}
