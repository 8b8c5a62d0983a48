/* The table through which module.c calls the translated kernels. */
#include "runtime.h"

typedef union {
    int64_t integer; /* also a bool */
    double real;
    mr_complex number;
    mr_array array;
    void *fields;
} mr_value;

/* One kernel for one choice of argument types. Rows of the same kernel follow each other, and a
 * row with no name ends the table.
 *
 * A type is a letter: bool, int, float, complex, vector, matrix, struct or none. A tuple is its
 * types in parentheses, and takes one value for each letter. */
typedef struct {
    const char *name, *arguments, *result;
    const char *const *layouts; /* for each struct among the arguments, its `Struct._layout` */
    void (*call)(mr_context *, const mr_value *arguments, mr_value *results);
} mr_entry;

#define MR_MOST_VALUES 16

extern const mr_entry mr_entries[];
