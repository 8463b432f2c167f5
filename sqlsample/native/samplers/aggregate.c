#include "aggregate.h"

#include <inttypes.h>
#include <stdarg.h>

enum { MAX_K = 1000000000 };

const Function FUNCTIONS[KINDS] = {
    [UNIFORM] = {"RESERVOIR", {RULE_X, RULE_K}, 1, 2, 2,
                 "A list of k random values of x. Every subset and every order is equally likely.",
                 "reservoir(x, 5)"},
    [ONE] = {"RESERVOIR_ONE", {RULE_X}, 1, 1, 1,
             "One random value of x. Each row has the same chance.", "reservoir_one(x)"},
    [WEIGHTED] = {"RESERVOIR_WEIGHTED", {RULE_X, RULE_WEIGHT, RULE_K}, 2, 3, 3,
                  "A list of k values of x, each drawn in proportion to weight from the rows left.",
                  "reservoir_weighted(x, weight, 5)"},
    [KEYED] = {"RESERVOIR_BY", {RULE_X, RULE_KEY, RULE_K, RULE_SEED}, 2, 3, 4,
               "A list of the x of k random keys, which is the same for the same keys and seed.",
               "reservoir_by(x, id, 5, 42)"},
    [MERGE] = {"RESERVOIR_MERGE", {RULE_SAMPLE, RULE_N, RULE_K}, 2, 3, 3,
               "A list of k random values of a union, from the sample and the count of each part.",
               "reservoir_merge(sample, n, 5)"},
    [CHOICES] = {"RESERVOIR_CHOICES", {RULE_X, RULE_K}, 1, 2, 2,
                 "A list of k random values of x, drawn with replacement.",
                 "reservoir_choices(x, 5)"},
    [RANDOM_BY] = {"RANDOM_BY", {RULE_KEY, RULE_SEED}, 1, 1, 2,
                   "A random number between 0 and 1, which is the same for the same key and seed.",
                   "random_by(id, 42)"},
    [PER] = {.name = "RESERVOIR_PER", .fewest = 3, .most = 3},
    [ROWIDS] = {.name = "RESERVOIR_ROWIDS", .fewest = 2, .most = 2},
};

/* As in core/arguments.py. */
static const struct {
    const char *argument, *wanted, *remedy;
} RULES[] = {
    [RULE_X] = {"x", NULL, NULL}, /* any value will do */
    [RULE_K] = {"k", "a whole number from 0 to 1000000000",
                "round it or cast it to an integer in that range"},
    [RULE_SEED] = {"seed", "a 64-bit integer", "pass a whole number, or leave the seed out"},
    [RULE_WEIGHT] = {"weight", "a finite number, 0 or more", "cast it, or filter such rows out"},
    [RULE_KEY] = {"key", "a 64-bit integer, text, a BLOB or a UUID",
                  "use CAST(key AS BIGINT) for a whole number that fits, or else use "
                  "CAST(key AS TEXT)"},
    [RULE_N] = {"n", "a whole number, 0 or more",
                "pass the count(x) of the rows that the sample came from"},
    [RULE_SAMPLE] = {"sample", "a list of values without NULLs", "pass a result of RESERVOIR"},
};

const char *rule_parameter(Rule rule) { return RULES[rule].argument; }

void format_real(char text[REAL_TEXT], double x) {
    char local[REAL_TEXT];
    for (int digits = 15; digits <= 17; digits++) {
        snprintf(local, sizeof local, "%.*g", digits, x);
        if (strtod(local, NULL) == x) break;
    }
    char *out = text;
    for (const char *at = local; *at; at++) {
        if (!isfinite(x) || strchr("0123456789+-e", *at)) *out++ = *at;
        else if (out[-1] != '.') *out++ = '.'; /* the locale's point may be several bytes */
    }
    *out = 0;
    bool looks_whole = !strpbrk(text, ".en"); /* a point, an exponent, or "inf" or "nan" */
    if (looks_whole) strcpy(out, ".0");
}

bool call_fail(Call *call, const char *format, ...) {
    int used = snprintf(call->error, sizeof call->error, "%s: ", FUNCTIONS[call->kind].name);
    va_list values;
    va_start(values, format);
    vsnprintf(call->error + used, sizeof call->error - used, format, values);
    va_end(values);
    return false;
}

bool call_complain(Call *call, Rule rule, const char *got) {
    return call_fail(call, "%s must be %s, got %.200s; %s", RULES[rule].argument,
                     RULES[rule].wanted, got, RULES[rule].remedy);
}

bool call_reject(Call *call, Rule rule, Argument value) {
    char got[64] = "NULL";
    if (value.type == ARG_INTEGER) snprintf(got, sizeof got, "%" PRId64, value.integer);
    if (value.type == ARG_REAL) format_real(got, isnan(value.real) ? NAN : value.real);
    if (value.type == ARG_BLOB) strcpy(got, "a BLOB");
    if (value.type == ARG_TEXT) {
        const char *text = value.bytes;
        size_t shown = whole_characters(text, value.size, 40);
        snprintf(got, sizeof got, "'%.*s%s'", (int)shown, text, shown < value.size ? "..." : "");
    }
    return call_complain(call, rule, got);
}

static bool whole(Argument value, int64_t *out) {
    if (value.type == ARG_INTEGER) *out = value.integer;
    else if (value.type == ARG_REAL && value.real >= -0x1p63 && value.real < 0x1p63 &&
             value.real == floor(value.real))
        *out = (int64_t)value.real;
    else return false;
    return true;
}

bool read_k(Call *call, Argument given, int64_t *k) {
    return (whole(given, k) && *k >= 0 && *k <= MAX_K) || call_reject(call, RULE_K, given);
}

bool read_seed(Call *call, Argument given, uint64_t *hash_seed) {
    int64_t seed;
    if (!whole(given, &seed)) return call_reject(call, RULE_SEED, given);
    *hash_seed = hash_seed_of(seed);
    return true;
}

bool rank_key(Call *call, Argument key, uint64_t hash_seed, int64_t *rank) {
    if (key.type == ARG_REAL) return call_reject(call, RULE_KEY, key);
    *rank = (int64_t)(key.type == ARG_INTEGER ? xxh64(&key.integer, 8, hash_seed)
                                              : xxh64(key.bytes, key.size, hash_seed));
    return true;
}

static bool changed(Call *call, const char *setting, int64_t from, int64_t to) {
    return call_fail(call,
                     "%s changed from %" PRId64 " to %" PRId64
                     " within a group; use one value for each group",
                     setting, from, to);
}

static bool fix_settings(Call *call, State *state, int64_t k, int64_t seed) {
    if (!state->k_plus_one) {
        state->k_plus_one = (uint32_t)k + 1;
        if (call->kind == WEIGHTED) weighted_start(state);
        if (call->kind == KEYED) keyed_start(state, seed);
    }
    if (state_k(state) != k) return changed(call, "k", state_k(state), k);
    if (call->kind == KEYED && state->seed != seed) return changed(call, "seed", state->seed, seed);
    return true;
}

bool aggregate_configure(Call *call, State *state, Argument given_k, Argument given_seed) {
    int64_t k = 0, seed;
    if (!read_k(call, given_k, &k)) return false;
    if (!whole(given_seed, &seed)) return call_reject(call, RULE_SEED, given_seed);
    return fix_settings(call, state, k, seed);
}

bool aggregate_add(Call *call, State *state, uint64_t row, Argument extra) {
    Source *source = &call->source;
    if (call->kind == WEIGHTED) {
        double weight = NAN;
        if (extra.type == ARG_INTEGER) weight = (double)extra.integer;
        else if (extra.type == ARG_REAL) weight = extra.real;
        if (!(weight >= 0 && weight < INFINITY)) return call_reject(call, RULE_WEIGHT, extra);
        return weighted_offer(state, source, row, weight);
    }
    if (call->kind == KEYED) {
        int64_t rank;
        return rank_key(call, extra, state->hash_seed, &rank) &&
               keyed_offer(state, source, row, rank);
    }
    return uniform_feed(state, source, row, 1);
}

static bool fits(Call *call, const State *state, uint64_t n) {
    return state->seen + n <= INT64_MAX ||
           call_fail(call, "n adds up to more than 2^63 - 1 at %" PRIu64 "; %s", n,
                     RULES[RULE_N].remedy);
}

bool aggregate_add_part(Call *call, State *state, uint64_t first, uint64_t length, Argument given) {
    int64_t n;
    if (!whole(given, &n) || n < 0) return call_reject(call, RULE_N, given);
    uint64_t k = state_k(state), needed = lesser(k, n);
    if (length > (uint64_t)n)
        return call_fail(call, "sample has %" PRIu64 " values but n is %" PRId64 "; %s", length, n,
                         RULES[RULE_N].remedy);
    if (length < needed)
        return call_fail(call,
                         "sample has %" PRIu64 " values but needs %" PRIu64 " for n = %" PRId64
                         " and k = %" PRIu64
                         "; draw the parts with a larger k, or merge with a smaller one",
                         length, needed, n, k);
    return fits(call, state, n) && uniform_merge(state, &call->source, first, length, n);
}

bool aggregate_combine(Call *call, State *state, const State *other) {
    if (!other->k_plus_one) return true;
    bool keyed = call->kind == KEYED;
    if (!fix_settings(call, state, state_k(other), keyed ? other->seed : 0)) return false;
    if (is_ranked(call->kind)) return ranked_combine(state, &call->source, other, keyed);
    return fits(call, state, other->seen) && uniform_combine(state, &call->source, other);
}

bool aggregate_finish(Call *call, State *state) {
    if (!is_ranked(call->kind)) return state->seen > 0;
    ranked_settle(state, &call->source, call->kind == KEYED);
    return state->k_plus_one > 0;
}

void aggregate_release(Kind kind, State *state, Arena *arena) {
    for (uint32_t i = 0; i < state->length; i++)
        cell_release(arena, aggregate_cell(kind, state, i));
    arena_free(arena, state->items, state->room * (is_ranked(kind) ? sizeof(Entry) : sizeof(Cell)));
    *state = (State){0};
}
