#include "api.h"

DuckDB duckdb;

bool report(Handle *error, int code, const char *message) {
    int reported = 0;
    if (!duckdb.error_info_get_code(*error, &reported) && reported) return false;
    Span text = span_of(message);
    duckdb.error_info_set_code(*error, code);
    duckdb.error_info_set_text(*error, &text);
    return false;
}

char *render(int (*call)(Handle, char *, uint64_t, uint64_t *, Handle *), Handle subject,
             uint64_t *size) {
    if (call(subject, NULL, 0, size, NULL)) return NULL; /* without a buffer it measures */
    char *text = malloc(*size + 1);
    if (text && !call(subject, text, *size + 1, size, NULL)) return text;
    free(text);
    return NULL;
}
