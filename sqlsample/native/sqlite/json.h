/* The JSON that samples are made of on SQLite: one flat array of numbers and strings. */
#pragma once
#include "../samplers/common.h"

typedef struct {
    char *bytes;
    size_t size, room;
    bool failed; /* out of memory; later writes do nothing */
} Text;

void text_append(Text *, const void *bytes, size_t size);
void json_write_string(Text *, const uint8_t *bytes, size_t size);

/* The readers take text that ends in a NUL byte, at `size`. */

/* How many values the array has, or -1 if the text is anything else. */
int64_t json_count(const char *text, size_t size);

/* In text that json_count accepted: moves *at past the next value, and returns its start. */
const char *json_next(const char **at);
