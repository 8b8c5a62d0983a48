/* The operations that translated kernels call. Each behaves as its counterpart in Python.
 *
 * Where Python would raise an exception, an operation sets `fault` in the context and goes on
 * without touching memory that is not its own. Never compile this with -ffast-math: the kernels
 * rely on NaN and infinity.
 */
#ifndef MRARL_RUNTIME_H
#define MRARL_RUNTIME_H

#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "The controller detects faults by NaN and infinity: compile it without -ffast-math."
#endif

#ifdef __GNUC__
#define MR_USUALLY(condition) __builtin_expect(!!(condition), 1)
#else
#define MR_USUALLY(condition) (condition)
#endif

/* A loop over an array, in which no pass depends on another. */
#if defined(__GNUC__) && !defined(__clang__)
#define MR_EACH_ENTRY(i, a) _Pragma("GCC ivdep") for (size_t i = 0; i < mr_size(a); i++)
#else
#define MR_EACH_ENTRY(i, a) for (size_t i = 0; i < mr_size(a); i++)
#endif

typedef enum { MR_NO_FAULT, MR_BAD_INDEX, MR_BAD_SHAPE, MR_BAD_NUMBER, MR_NO_MEMORY } mr_fault;

/* What a call of a kernel needs beside its arguments. Temporary arrays are taken from `top`
 * upwards, and each kernel gives its own back when it returns. */
typedef struct mr_context {
    double *top, *end;
    double *(*overflow)(struct mr_context *, size_t count); /* gives more memory; may be NULL */
    mr_fault fault;
    double discarded; /* stands in for the entry at a bad index */
} mr_context;

typedef struct { double re, im; } mr_complex;

/* A view of contiguous rows. A vector has one column. */
typedef struct { double *data; int32_t rows, columns; } mr_array;

/* Fields of a Struct. An offset counts bytes from the field itself, so a Struct that lies in one
 * block with all its parts can be copied to any address. */
typedef struct { int64_t offset; } mr_struct_field;
typedef struct { int64_t offset, rows; } mr_vector_field;
typedef struct { int64_t offset, rows, columns; } mr_matrix_field;

static inline void *mr_follow(const int64_t *offset) {
    return (void *)((uintptr_t)offset + (uintptr_t)*offset);
}

static inline mr_array mr_vector(const mr_vector_field *field) {
    return (mr_array){mr_follow(&field->offset), (int32_t)field->rows, 1};
}

static inline mr_array mr_matrix(const mr_matrix_field *field) {
    return (mr_array){mr_follow(&field->offset), (int32_t)field->rows, (int32_t)field->columns};
}

/* Integers and floats */

static inline int64_t mr_fail(mr_context *mr, mr_fault fault) {
    if (mr->fault == MR_NO_FAULT) mr->fault = fault;
    return 0;
}

static inline int64_t mr_int(mr_context *mr, double x) {
    return fabs(x) < 0x1p63 ? (int64_t)x : mr_fail(mr, MR_BAD_NUMBER);
}

/* Python rounds a quotient down, and gives a remainder the divisor's sign. */
static inline int64_t mr_floor_divide(mr_context *mr, int64_t a, int64_t b) {
    if (b == 0 || (b == -1 && a == INT64_MIN)) return mr_fail(mr, MR_BAD_NUMBER);
    return a / b - (a % b != 0 && (a < 0) != (b < 0));
}

static inline int64_t mr_modulo(mr_context *mr, int64_t a, int64_t b) {
    if (b == 0) return mr_fail(mr, MR_BAD_NUMBER);
    const int64_t rest = b == -1 ? 0 : a % b;
    return rest != 0 && (rest < 0) != (b < 0) ? rest + b : rest;
}

static inline double mr_float_modulo(double a, double b) {
    const double rest = fmod(a, b);
    return rest == 0 ? copysign(0.0, b) : (rest < 0) != (b < 0) ? rest + b : rest;
}

static inline double mr_power(double x, int exponent) {
    double result = 1.0;
    for (; exponent > 0; exponent /= 2, x *= x)
        if (exponent % 2) result *= x;
    return result;
}

/* Python keeps the first argument unless the second beats it, which decides the case of NaN. */
static inline double mr_min_float(double a, double b) { return b < a ? b : a; }
static inline double mr_max_float(double a, double b) { return b > a ? b : a; }
static inline int64_t mr_min_int(int64_t a, int64_t b) { return b < a ? b : a; }
static inline int64_t mr_max_int(int64_t a, int64_t b) { return b > a ? b : a; }

static inline bool mr_in_range(mr_context *mr, int64_t i, int64_t stop, int64_t step) {
    return step > 0 ? i < stop : step < 0 ? i > stop : mr_fail(mr, MR_BAD_NUMBER);
}

/* Complex numbers. C's own would need the compiler's support library. */

static inline mr_complex mr_make(double re, double im) { return (mr_complex){re, im}; }
static inline mr_complex mr_rect(double r, double a) { return mr_make(r * cos(a), r * sin(a)); }
static inline mr_complex mr_negate(mr_complex a) { return mr_make(-a.re, -a.im); }
static inline mr_complex mr_conjugate(mr_complex a) { return mr_make(a.re, -a.im); }
static inline mr_complex mr_scale(double a, mr_complex b) { return mr_make(a * b.re, a * b.im); }
static inline double mr_length(mr_complex a) { return hypot(a.re, a.im); }
static inline double mr_phase(mr_complex a) { return atan2(a.im, a.re); }
static inline bool mr_finite(mr_complex a) { return isfinite(a.re) && isfinite(a.im); }
static inline bool mr_equal(mr_complex a, mr_complex b) { return a.re == b.re && a.im == b.im; }

static inline mr_complex mr_add(mr_complex a, mr_complex b) {
    return mr_make(a.re + b.re, a.im + b.im);
}

static inline mr_complex mr_subtract(mr_complex a, mr_complex b) {
    return mr_make(a.re - b.re, a.im - b.im);
}

static inline mr_complex mr_multiply(mr_complex a, mr_complex b) {
    return mr_make(a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re);
}

mr_complex mr_divide(mr_complex a, mr_complex b);

/* Entries and views. A negative index counts from the end. */

static inline size_t mr_size(mr_array a) { return (size_t)a.rows * (size_t)a.columns; }

static inline bool mr_locate(mr_context *mr, int64_t *i, int32_t length) {
    if (MR_USUALLY((uint64_t)*i < (uint64_t)length)) return true;
    *i += length;
    return (*i >= 0 && *i < length) || mr_fail(mr, MR_BAD_INDEX);
}

static inline size_t mr_index(mr_context *mr, int64_t i, int32_t length) {
    return mr_locate(mr, &i, length) ? (size_t)i : 0;
}

static inline double *mr_at(mr_context *mr, mr_array a, int64_t i) {
    return mr_locate(mr, &i, a.rows) ? a.data + i : &mr->discarded;
}

static inline double *mr_at2(mr_context *mr, mr_array a, int64_t i, int64_t j) {
    const bool inside = mr_locate(mr, &i, a.rows) && mr_locate(mr, &j, a.columns);
    return inside ? a.data + (size_t)i * (size_t)a.columns + j : &mr->discarded;
}

static inline mr_array mr_row(mr_context *mr, mr_array a, int64_t i) {
    if (!mr_locate(mr, &i, a.rows)) return (mr_array){a.data, 0, 1};
    return (mr_array){a.data + (size_t)i * (size_t)a.columns, a.columns, 1};
}

static inline int32_t mr_slice_bound(int64_t i, int32_t length) {
    return (int32_t)(i < 0 ? mr_max_int(i + length, 0) : mr_min_int(i, length));
}

static inline mr_array mr_slice(mr_array a, int64_t start, int64_t stop) {
    const int32_t first = mr_slice_bound(start, a.rows), end = mr_slice_bound(stop, a.rows);
    double *data = a.data + (size_t)first * (size_t)a.columns;
    return (mr_array){data, end > first ? end - first : 0, a.columns};
}

static inline mr_array mr_flat(mr_array a) { return (mr_array){a.data, a.rows * a.columns, 1}; }

static inline bool mr_alike(mr_context *mr, mr_array a, mr_array b) {
    return MR_USUALLY(a.rows == b.rows && a.columns == b.columns) || mr_fail(mr, MR_BAD_SHAPE);
}

/* Whether entry i of one array can be written without changing a later entry of the other. */
static inline bool mr_same_or_apart(mr_array a, mr_array b) {
    const uintptr_t x = (uintptr_t)a.data, y = (uintptr_t)b.data;
    return x == y || (x > y ? x - y : y - x) >= mr_size(a) * sizeof(double);
}

mr_array mr_reshape(mr_context *mr, mr_array a, int64_t rows, int64_t columns);

/* Temporary arrays. One that cannot be made has no rows. */

mr_array mr_allocate_beyond(mr_context *mr, int64_t rows, int64_t columns);

static inline mr_array mr_empty(mr_context *mr, int64_t rows, int64_t columns) {
    if (!MR_USUALLY((uint64_t)(rows | columns) < 0x8000 && rows * columns <= mr->end - mr->top))
        return mr_allocate_beyond(mr, rows, columns);
    const mr_array result = {mr->top, (int32_t)rows, (int32_t)columns};
    mr->top += rows * columns;
    return result;
}

static inline mr_array mr_fill(mr_array a, double value) {
    for (size_t i = 0; i < mr_size(a); i++) a.data[i] = value;
    return a;
}

void mr_compact(mr_context *mr, double *start, mr_array *const *kept, int count);

/* Give back the memory above `start`, but for the arrays in `kept`, which move down. A little
 * waste is left to the caller, as that is cheaper than moving it. */
static inline void mr_keep(mr_context *mr, double *start, mr_array *const *kept, int count) {
    if (mr->top - start > 256) mr_compact(mr, start, kept, count);
}

/* The two may overlap. Most vectors have four entries, which the compiler copies with no call. */
static inline void mr_assign(mr_context *mr, mr_array target, mr_array source) {
    if (!mr_alike(mr, target, source)) return;
    if (mr_size(source) == 4)
        memmove(target.data, source.data, 4 * sizeof(double));
    else
        memmove(target.data, source.data, mr_size(source) * sizeof(double));
}

/* It keeps four sums, so that as many additions can be under way at once. */
static inline double mr_dot(mr_context *mr, mr_array a, mr_array b) {
    const size_t size = mr_alike(mr, a, b) ? mr_size(a) : 0;
    const double *x = a.data, *y = b.data;
    double s0 = 0.0, s1 = 0.0, s2 = 0.0, s3 = 0.0;
    for (size_t i = 0; i < size / 4; i++, x += 4, y += 4)
        s0 += x[0] * y[0], s1 += x[1] * y[1], s2 += x[2] * y[2], s3 += x[3] * y[3];
    for (size_t i = 0; i < size % 4; i++) s0 += x[i] * y[i];
    return (s0 + s1) + (s2 + s3);
}

mr_array mr_copy(mr_context *mr, mr_array a);
mr_array mr_transpose(mr_context *mr, mr_array a);
mr_array mr_eye(mr_context *mr, int64_t size);
mr_array mr_product(mr_context *mr, mr_array a, mr_array b);            /* a @ b */
mr_array mr_transposed_product(mr_context *mr, mr_array a, mr_array b); /* a.T @ b */

#endif
