/* RESERVOIR_PER: a reservoir for each group in a hash table, where GROUP BY would sort. */
#include "functions.h"

#include "../samplers/siphash.h"

typedef struct {
    Cell key;
    State state;
} Group;

/* `group` counts from 1, and is 0 in a free slot. */
typedef struct {
    uint32_t group, hash;
} Slot;

/* Open addressing, at most half full. It starts zeroed. */
typedef struct {
    Slot *slots;
    Group *groups;
    size_t length, mask; /* there are mask + 1 slots, and room for half as many groups */
    uint64_t secret[2];
    Rng rng;
} Table;

/* A group's value, in a form that is the same for values that GROUP BY takes as one. */
typedef struct {
    int tag;
    int64_t word; /* a number's bits */
    const uint8_t *bytes;
    size_t size;
    uint32_t hash;
} Key;

INLINE bool is_whole(double x) { return x >= -0x1p63 && x < 0x1p63 && x == (double)(int64_t)x; }

INLINE bool read_key(const SQLite *api, const Table *table, sqlite3_value *value, Key *key) {
    *key = (Key){.tag = api->value_type(value)};
    if (key->tag == SQLITE_TEXT || key->tag == SQLITE_BLOB) {
        key->bytes = key->tag == SQLITE_TEXT ? api->value_text(value) : api->value_blob(value);
        key->size = (size_t)api->value_bytes(value);
        if (!key->bytes && (key->size || key->tag == SQLITE_TEXT)) return false;
        key->hash = (uint32_t)siphash(key->bytes, key->size, table->secret);
        return true;
    }
    if (key->tag == SQLITE_INTEGER) key->word = api->value_int64(value);
    if (key->tag == SQLITE_FLOAT) {
        double real = api->value_double(value);
        key->tag = is_whole(real) ? SQLITE_INTEGER : SQLITE_FLOAT;
        key->word = is_whole(real) ? (int64_t)real : LOAD(int64_t, &real);
    }
    key->hash = (uint32_t)xxh64(&key->word, 8, table->secret[0]); /* one-to-one on a single word */
    return true;
}

INLINE bool has_bytes(const Key *key) { return key->tag == SQLITE_TEXT || key->tag == SQLITE_BLOB; }

INLINE bool is_its_key(const Group *group, const Key *key) {
    const uint8_t *held = cell_bytes(&group->key);
    if (*held != key->tag) return false;
    if (!has_bytes(key)) return LOAD(int64_t, held + 1) == key->word;
    return cell_size(&group->key) == key->size + 1 &&
           (!key->size || !memcmp(held + 1, key->bytes, key->size));
}

/* That of the key's group, or else the free one where it belongs. */
INLINE Slot *find_slot(const Table *table, const Key *key) {
    for (size_t at = key->hash;; at++) {
        Slot *slot = &table->slots[at & table->mask];
        if (!slot->group) return slot;
        if (slot->hash == key->hash && is_its_key(&table->groups[slot->group - 1], key))
            return slot;
    }
}

static bool grow(Table *table) {
    size_t old = table->slots ? table->mask + 1 : 0, count = old ? 2 * old : 16;
    if (count > UINT32_MAX) return false;
    Group *groups = realloc(table->groups, count / 2 * sizeof(Group));
    if (!groups) return false;
    table->groups = groups;
    Slot *slots = calloc(count, sizeof(Slot));
    if (!slots) return false;
    for (size_t i = 0; i < old; i++) {
        if (!table->slots[i].group) continue;
        size_t at = table->slots[i].hash;
        while (slots[at & (count - 1)].group) at++;
        slots[at & (count - 1)] = table->slots[i];
    }
    free(table->slots);
    table->slots = slots;
    table->mask = count - 1;
    return true;
}

static Group *add_group(Table *table, const Key *key) {
    if (2 * table->length > table->mask && !grow(table)) return NULL;
    Group *group = &table->groups[table->length];
    *group = (Group){0};
    const void *bytes = has_bytes(key) ? (const void *)key->bytes : &key->word;
    if (!fill(&group->key, key->tag, bytes, has_bytes(key) ? key->size : 8)) return NULL;
    Slot *slot = find_slot(table, key);
    *slot = (Slot){(uint32_t)++table->length, key->hash};
    return group;
}

/* Handles any row of a group, which is NULL if there was no memory for it. */
__attribute__((noinline)) static void offer(sqlite3_context *context, sqlite3_value **values,
                                            const SQLite *api, Table *table, Group *group) {
    Row row;
    Call *call = &row.call;
    Argument k;
    begin(call, api, context);
    row.api = api;
    row.value = values[0];
    call->source.rng = table->rng;
    bool done = group && read_argument(api, values[2], &k) &&
                aggregate_configure(call, &group->state, k, integer_argument(0)) &&
                (api->value_type(values[0]) != SQLITE_BLOB || refuse_blob(call)) &&
                uniform_feed(&group->state, &call->source, 0, 1);
    table->rng = call->source.rng;
    if (!done) report_failure(api, context, call);
}

static bool start(Table *table) {
    table->rng = rng_fresh();
    for (int i = 0; i < 2; i++) table->secret[i] = rng_bits(&table->rng);
    return grow(table);
}

void step_per(sqlite3_context *context, int count, sqlite3_value **values, const SQLite *api) {
    (void)count;
    int type = api->value_type(values[0]);
    if (type == SQLITE_NULL) return;
    Table *table = api->aggregate_context(context, sizeof(Table));
    Key key;
    if (UNLIKELY(!table || (!table->slots && !start(table)) ||
                 !read_key(api, table, values[1], &key))) {
        api->result_error_nomem(context);
        return;
    }
    uint32_t number = find_slot(table, &key)->group;
    Group *group = number ? &table->groups[number - 1] : add_group(table, &key);
    bool passes = number && type != SQLITE_BLOB &&
                  is_integer(api, values[2], state_k(&group->state)) && uniform_pass(&group->state);
    if (!passes) offer(context, values, api, table, group);
}

/* SQLite calls this after an error or an interrupt too. */
void final_per(sqlite3_context *context, const SQLite *api) {
    Table *table = api->aggregate_context(context, 0);
    if (!table) return;
    Text text = {0};
    text_append(&text, "[", 1);
    for (Group *group = table->groups; table->length; group++, table->length--) {
        for (uint32_t i = 0; i < group->state.length && text.size <= INT32_MAX; i++) {
            if (text.size > 1) text_append(&text, ",", 1);
            write_json(&text, aggregate_cell(PER, &group->state, i));
        }
        aggregate_release(PER, &group->state, NULL);
        cell_release(NULL, &group->key);
    }
    text_append(&text, "]", 1);
    free(table->groups);
    free(table->slots);
    return_json(api, context, text);
}
