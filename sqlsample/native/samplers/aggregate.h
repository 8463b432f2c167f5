/* The SQL functions, declared once for every engine: the twin of core/aggregates.py. */
#pragma once
#include "samplers.h"

/* The aggregates, the scalar function, and then the two that only SQLite has. */
typedef enum { UNIFORM, ONE, WEIGHTED, KEYED, MERGE, CHOICES, RANDOM_BY, PER, ROWIDS, KINDS } Kind;
enum { AGGREGATES = RANDOM_BY };

typedef enum { RULE_X, RULE_K, RULE_SEED, RULE_WEIGHT, RULE_KEY, RULE_N, RULE_SAMPLE } Rule;

enum { MOST_ARGUMENTS = 4 };

typedef struct {
    const char *name;
    Rule parameters[MOST_ARGUMENTS];
    int first_setting; /* the position of k; a weight, key or n is at position 1 */
    int fewest, most;  /* arguments */
    const char *description, *example;
} Function;

extern const Function FUNCTIONS[KINDS];

/* An argument other than the sampled value. */
typedef struct {
    enum { ARG_NULL, ARG_INTEGER, ARG_REAL, ARG_TEXT, ARG_BLOB } type;
    union {
        int64_t integer;
        double real;
        const void *bytes;
    };
    size_t size;
} Argument;

INLINE Argument integer_argument(int64_t value) {
    return (Argument){.type = ARG_INTEGER, .integer = value};
}

/* One visit from the engine. A failure that leaves `error` empty is a lack of memory. */
typedef struct {
    Source source;
    Kind kind;
    char error[400];
} Call;

/* The name of the parameter that a rule is about. */
const char *rule_parameter(Rule);

/* Each writes `error` and returns false. */
bool call_fail(Call *, const char *format, ...) __attribute__((format(printf, 2, 3)));
bool call_complain(Call *, Rule, const char *got);
bool call_reject(Call *, Rule, Argument);

bool read_k(Call *, Argument k, int64_t *out);

/* Each checks an argument of RESERVOIR_BY or RANDOM_BY. The key is not NULL. */
bool read_seed(Call *, Argument seed, uint64_t *hash_seed);
bool rank_key(Call *, Argument key, uint64_t hash_seed, int64_t *rank);

/* Checks k and the seed. The first row fixes them for its group. */
bool aggregate_configure(Call *, State *, Argument k, Argument seed);

/* Each takes a row without NULLs, for a configured state. `extra` is the weight or the key. */
bool aggregate_add(Call *, State *, uint64_t row, Argument extra);
bool aggregate_add_part(Call *, State *, uint64_t first, uint64_t length, Argument n);

/* `other` stays as it is. */
bool aggregate_combine(Call *, State *, const State *other);

/* Puts the sample in order and returns true, or false if the result is NULL. Rows may follow. */
bool aggregate_finish(Call *, State *);

void aggregate_release(Kind, State *, Arena *);

INLINE bool is_ranked(Kind kind) { return kind == WEIGHTED || kind == KEYED; }

INLINE Cell *aggregate_cell(Kind kind, const State *state, uint32_t i) {
    void *items = state->items;
    return is_ranked(kind) ? &((Entry *)items)[i].cell : &((Cell *)items)[i];
}

/* The shortest of 15 to 17 digits that reads back as x, with a '.' in any locale. */
enum { REAL_TEXT = 40 };
void format_real(char text[REAL_TEXT], double x);
