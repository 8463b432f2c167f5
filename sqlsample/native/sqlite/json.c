#include "json.h"

void text_append(Text *text, const void *bytes, size_t size) {
    if (text->failed || !size) return;
    if (size > text->room - text->size) {
        size_t room = 2 * (text->size + size) + 64;
        char *grown = realloc(text->bytes, room);
        if (!grown) {
            text->failed = true;
            return;
        }
        text->bytes = grown;
        text->room = room;
    }
    memcpy(text->bytes + text->size, bytes, size);
    text->size += size;
}

static const char ESCAPED[] = "\"\\\b\f\n\r\t/", LETTERS[] = "\"\\bfnrt/";

void json_write_string(Text *text, const uint8_t *bytes, size_t size) {
    size_t written = 0;
    text_append(text, "\"", 1);
    for (size_t i = 0; i < size; i++) {
        uint8_t byte = bytes[i];
        if (byte >= ' ' && byte != '"' && byte != '\\') continue;
        const char *known = byte ? strchr(ESCAPED, byte) : NULL;
        char escape[8];
        int length = known ? snprintf(escape, sizeof escape, "\\%c", LETTERS[known - ESCAPED])
                           : snprintf(escape, sizeof escape, "\\u%04x", byte);
        text_append(text, bytes + written, i - written);
        text_append(text, escape, length);
        written = i + 1;
    }
    text_append(text, bytes + written, size - written);
    text_append(text, "\"", 1);
}

/* Each of these returns the end of what starts at `at`, or NULL if that is malformed. */

static const char *past_space(const char *at) {
    while (*at == ' ' || *at == '\t' || *at == '\n' || *at == '\r') at++;
    return at;
}

static const char *past_digits(const char *at) {
    const char *start = at;
    while (*at >= '0' && *at <= '9') at++;
    return at > start ? at : NULL;
}

static const char *past_number(const char *at) {
    if (*at == '-') at++;
    at = *at == '0' ? at + 1 : past_digits(at);
    if (at && *at == '.') at = past_digits(at + 1);
    if (!at || (*at != 'e' && *at != 'E')) return at;
    at++;
    if (*at == '+' || *at == '-') at++;
    return past_digits(at);
}

static const char *past_string(const char *at) {
    for (at++; *at != '"'; at++) {
        if ((uint8_t)*at < ' ') return NULL;
        if (*at != '\\') continue;
        if (*++at == 'u') {
            for (int i = 0; i < 4; i++)
                if (!*++at || !strchr("0123456789abcdefABCDEF", *at)) return NULL;
        } else if (!*at || !strchr(LETTERS, *at)) {
            return NULL;
        }
    }
    return at + 1;
}

static const char *past_value(const char *at) {
    return *at == '"' ? past_string(at) : past_number(at);
}

int64_t json_count(const char *text, size_t size) {
    const char *at = past_space(text);
    if (*at != '[') return -1;
    int64_t count = 0;
    for (at = past_space(at + 1); *at != ']'; count++) {
        if (count && *at++ != ',') return -1;
        if (!(at = past_value(past_space(at)))) return -1;
        at = past_space(at);
    }
    return past_space(at + 1) == text + size ? count : -1;
}

const char *json_next(const char **at) {
    const char *start = past_space(past_space(*at) + 1); /* past the '[' or ',' */
    *at = past_value(start);
    return start;
}
