/* The operations of runtime.h that are too long to inline. */
#include "runtime.h"

/* Smith's method, which does not overflow where the quotient does not. */
mr_complex mr_divide(mr_complex a, mr_complex b) {
    if (fabs(b.re) >= fabs(b.im)) {
        const double ratio = b.im / b.re, size = b.re + b.im * ratio;
        return mr_make((a.re + a.im * ratio) / size, (a.im - a.re * ratio) / size);
    }
    const double ratio = b.re / b.im, size = b.re * ratio + b.im;
    return mr_make((a.re * ratio + a.im) / size, (a.im * ratio - a.re) / size);
}

static mr_array failed(mr_context *mr, mr_fault fault) {
    mr_fail(mr, fault);
    return (mr_array){&mr->discarded, 0, 1};
}

static bool is_shape(int64_t rows, int64_t columns) {
    return (uint64_t)(rows | columns) <= INT32_MAX && rows * columns <= INT32_MAX;
}

mr_array mr_reshape(mr_context *mr, mr_array a, int64_t rows, int64_t columns) {
    if (!is_shape(rows, columns) || (size_t)(rows * columns) != mr_size(a))
        return failed(mr, MR_BAD_SHAPE);
    return (mr_array){a.data, (int32_t)rows, (int32_t)columns};
}

mr_array mr_allocate_beyond(mr_context *mr, int64_t rows, int64_t columns) {
    if (!is_shape(rows, columns)) return failed(mr, MR_BAD_SHAPE);
    double *data = mr->top;
    if (rows * columns <= mr->end - mr->top)
        mr->top += rows * columns;
    else
        data = mr->overflow ? mr->overflow(mr, (size_t)(rows * columns)) : NULL;
    return data ? (mr_array){data, (int32_t)rows, (int32_t)columns} : failed(mr, MR_NO_MEMORY);
}

/* The arrays move in the order of their addresses. Views that overlap move by the same distance,
 * so that they still share their entries. */
void mr_compact(mr_context *mr, double *start, mr_array *const *kept, int count) {
    double *read = start, *written = start; /* all below `read` has moved to below `written` */
    uint64_t moved = 0;                     /* a bit for each of `kept` */
    for (;;) {
        int next = -1;
        for (int k = 0; k < count; k++) {
            const uintptr_t at = (uintptr_t)kept[k]->data;
            const bool waiting = !(moved >> k & 1) && at >= (uintptr_t)start;
            if (waiting && at < (uintptr_t)mr->top && (next < 0 || at < (uintptr_t)kept[next]->data))
                next = k;
        }
        if (next < 0) break;
        double *first = kept[next]->data, *end = first + mr_size(*kept[next]);
        if (first > read) read = first;
        kept[next]->data = written - (read - first);
        if (end > read) {
            if (written != read) memmove(written, read, (size_t)(end - read) * sizeof(double));
            written += end - read;
            read = end;
        }
        moved |= (uint64_t)1 << next;
    }
    mr->top = written;
}

mr_array mr_copy(mr_context *mr, mr_array a) {
    const mr_array result = mr_empty(mr, a.rows, a.columns);
    mr_assign(mr, result, a);
    return result;
}

mr_array mr_transpose(mr_context *mr, mr_array a) {
    const mr_array result = mr_empty(mr, a.columns, a.rows);
    const size_t rows = (size_t)result.rows, columns = (size_t)result.columns;
    for (size_t i = 0; i < rows; i++) {
#pragma GCC unroll 4
        for (size_t j = 0; j < columns; j++) result.data[i * columns + j] = a.data[j * rows + i];
    }
    return result;
}

mr_array mr_eye(mr_context *mr, int64_t size) {
    const mr_array result = mr_fill(mr_empty(mr, size, size), 0.0);
    for (int32_t i = 0; i < result.rows; i++) result.data[i * result.columns + i] = 1.0;
    return result;
}

/* The factors of a product. Entry (i, k) of the left one is a[i * down + k * across]. */
typedef struct {
    const double *a, *b;
    size_t inner, columns, down, across;
} factors;

#ifdef __GNUC__
#define SPECIALISED static inline __attribute__((always_inline))
#else
#define SPECIALISED static inline
#endif

/* Compute the block of the result that begins at (i, j). It has at most two rows and four columns,
 * so that its sums stay in registers. */
SPECIALISED void block(double *result, factors f, size_t i, size_t j, size_t rows, size_t columns) {
    double sums[2][4] = {{0.0}};
#pragma GCC unroll 4
    for (size_t k = 0; k < f.inner; k++)
#pragma GCC unroll 2
        for (size_t r = 0; r < rows; r++)
#pragma GCC unroll 4
            for (size_t c = 0; c < columns; c++)
                sums[r][c] += f.a[(i + r) * f.down + k * f.across] * f.b[k * f.columns + j + c];
#pragma GCC unroll 2
    for (size_t r = 0; r < rows; r++)
#pragma GCC unroll 4
        for (size_t c = 0; c < columns; c++) result[(i + r) * f.columns + j + c] = sums[r][c];
}

SPECIALISED void whole_rows(double *result, factors f, size_t i, size_t rows) {
    size_t j = 0;
    for (; j + 4 <= f.columns; j += 4) block(result, f, i, j, rows, 4);
    for (; j < f.columns; j++) block(result, f, i, j, rows, 1);
}

SPECIALISED void multiply(double *result, size_t rows, factors f) {
    for (size_t i = 1; i < rows; i += 2) whole_rows(result, f, i - 1, 2);
    if (rows % 2) whole_rows(result, f, rows - 1, 1);
}

/* The Python extension also has the product for AVX2, which rounds just as the other does. */
#if defined(MR_EXTENSION) && defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define FOR_EACH_PROCESSOR __attribute__((target_clones("avx2", "default")))
#else
#define FOR_EACH_PROCESSOR
#endif

/* A machine has four states, so the compiler is given those sizes as constants. */
FOR_EACH_PROCESSOR
static mr_array product(mr_context *mr, const double *a, int32_t rows, int32_t inner, size_t down,
                        size_t across, mr_array b) {
    if (inner != b.rows) return failed(mr, MR_BAD_SHAPE);
    const mr_array c = mr_empty(mr, rows, b.columns);
    const size_t n = (size_t)c.rows, columns = (size_t)b.columns;
    if (inner == 4 && columns == 1)
        multiply(c.data, n, (factors){a, b.data, 4, 1, down, across});
    else if (inner == 4 && columns == 4)
        multiply(c.data, n, (factors){a, b.data, 4, 4, down, across});
    else if (inner == 4)
        multiply(c.data, n, (factors){a, b.data, 4, columns, down, across});
    else
        multiply(c.data, n, (factors){a, b.data, (size_t)inner, columns, down, across});
    return c;
}

mr_array mr_product(mr_context *mr, mr_array a, mr_array b) {
    return product(mr, a.data, a.rows, a.columns, (size_t)a.columns, 1, b);
}

mr_array mr_transposed_product(mr_context *mr, mr_array a, mr_array b) {
    return product(mr, a.data, a.columns, a.rows, 1, (size_t)a.columns, b);
}
