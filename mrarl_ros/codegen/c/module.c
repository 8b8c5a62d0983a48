/* The Python module of the translated kernels. `bind(name)` gives a kernel as a function, which
 * returns NotImplemented for arguments of types that it was not translated for. */
#include <Python.h>

#include "entry.h"

#define FIRST_SCRATCH (1 << 18) /* bytes for each thread; it grows for a large plant */

static PyObject *numpy_empty, *scratch_key, *layout_name, *address_name;

typedef struct {
    mr_context mr;      /* first, so that a pointer to it is a pointer to the call */
    PyObject *overflow; /* a list of the blocks that did not fit into the scratch memory */
    Py_buffer views[MR_MOST_VALUES];
    mr_value arguments[MR_MOST_VALUES];
    Py_ssize_t taken;
} call;

static double *overflow(mr_context *mr, size_t count) {
    call *c = (call *)mr;
    const Py_ssize_t bytes = (Py_ssize_t)(count * sizeof(double));
    PyObject *block = PyByteArray_FromStringAndSize(NULL, bytes);
    if (!c->overflow) c->overflow = PyList_New(0);
    const bool held = block && c->overflow && PyList_Append(c->overflow, block) == 0;
    Py_XDECREF(block);
    return held ? (double *)PyByteArray_AsString(block) : NULL;
}

/* Return this thread's scratch memory, as a borrowed bytearray of at least this size. */
static PyObject *scratch(Py_ssize_t bytes) {
    PyObject *own = PyThreadState_GetDict(), *memory = PyDict_GetItem(own, scratch_key);
    if (memory && PyByteArray_Size(memory) >= bytes) return memory;
    memory = PyByteArray_FromStringAndSize(NULL, bytes);
    const bool held = memory && PyDict_SetItem(own, scratch_key, memory) == 0;
    Py_XDECREF(memory);
    return held ? memory : NULL;
}

/* An array that is strided, unaligned or read-only is handed over as a copy. */
static bool take_array(call *c, PyObject *given, int ndim, Py_buffer *view, mr_array *array) {
    if (!PyObject_CheckBuffer(given) || PyObject_GetBuffer(given, view, PyBUF_RECORDS_RO) < 0)
        return false;
    const char *format = view->format + (*view->format == '=');
    if (view->ndim != ndim || strcmp(format, "d") != 0 || view->len / 8 > INT32_MAX) return false;
    const Py_ssize_t rows = view->shape[0], columns = ndim == 2 ? view->shape[1] : 1;
    *array = (mr_array){view->buf, (int32_t)rows, (int32_t)columns};
    if (!view->readonly && (uintptr_t)view->buf % 8 == 0 && PyBuffer_IsContiguous(view, 'C'))
        return true;
    *array = mr_empty(&c->mr, rows, columns);
    return !c->mr.fault && PyBuffer_ToContiguous(array->data, view, view->len, 'C') == 0;
}

/* Return 1 if the struct has this layout, 0 if it has not, and -1 if it is incomplete. */
static int take_struct(PyObject *given, const char *layout, void **fields) {
    PyObject *its = PyObject_GetAttr((PyObject *)Py_TYPE(given), layout_name);
    const bool fits = its && PyUnicode_Check(its) && !PyUnicode_CompareWithASCIIString(its, layout);
    Py_XDECREF(its);
    if (!fits) return 0;
    PyObject *address = PyObject_GetAttr(given, address_name);
    if (!address) return -1;
    *fields = PyLong_AsVoidPtr(address);
    Py_DECREF(address);
    return 1;
}

static bool take_number(PyObject *given, char type, mr_value *value) {
    const bool numpy_bool = strncmp(Py_TYPE(given)->tp_name, "numpy.bool", 10) == 0;
    if (type == 'b' || type == 'i') {
        if (!numpy_bool && !PyIndex_Check(given)) return false;
        value->integer = numpy_bool ? PyObject_IsTrue(given) : PyLong_AsLongLong(given);
        return !PyErr_Occurred() && (type == 'i' || (uint64_t)value->integer <= 1);
    }
    if (type == 'c' && PyComplex_Check(given)) {
        value->number = mr_make(PyComplex_RealAsDouble(given), PyComplex_ImagAsDouble(given));
        return true;
    }
    if (!numpy_bool && !PyFloat_Check(given) && !PyLong_Check(given) &&
        (!PyIndex_Check(given) || PySequence_Check(given)))
        return false;
    value->number = mr_make(PyFloat_AsDouble(given), 0.0); /* whose first member is `real` */
    return !PyErr_Occurred();
}

/* Convert the arguments for one row of the table. The result is as that of take_struct. */
static int take(call *c, const mr_entry *entry, PyObject *const *given, Py_ssize_t count) {
    const char *const *layout = entry->layouts;
    int fits = (Py_ssize_t)strlen(entry->arguments) == count;
    for (c->taken = 0; fits > 0 && c->taken < count; c->taken++) {
        const Py_ssize_t k = c->taken;
        const char type = entry->arguments[k];
        mr_value *value = &c->arguments[k];
        c->views[k].obj = NULL;
        if (type == 's')
            fits = take_struct(given[k], *layout++, &value->fields);
        else if (type == 'v' || type == 'm')
            fits = take_array(c, given[k], type == 'v' ? 1 : 2, &c->views[k], &value->array);
        else
            fits = take_number(given[k], type, value);
    }
    if (fits == 0) PyErr_Clear();
    return fits;
}

static void release(call *c, bool ran) {
    for (Py_ssize_t k = 0; k < c->taken; k++) {
        Py_buffer *view = &c->views[k];
        if (!view->obj) continue;
        if (ran && !view->readonly && c->arguments[k].array.data != view->buf)
            PyBuffer_FromContiguous(view, c->arguments[k].array.data, view->len, 'C');
        PyBuffer_Release(view);
    }
}

/* An array that is one of the arguments is returned as that object, and any other as a copy. */
static PyObject *give_array(call *c, mr_array a, int ndim) {
    for (Py_ssize_t k = 0; k < c->taken; k++) {
        const mr_array *given = &c->arguments[k].array;
        if (c->views[k].obj && c->views[k].ndim == ndim && !memcmp(given, &a, sizeof a))
            return Py_NewRef(c->views[k].obj);
    }
    PyObject *result = PyObject_CallFunction(numpy_empty, ndim == 1 ? "i" : "((ii))", a.rows, a.columns);
    Py_buffer view;
    if (result && PyObject_GetBuffer(result, &view, PyBUF_CONTIG) == 0) {
        memcpy(view.buf, a.data, (size_t)view.len);
        PyBuffer_Release(&view);
        return result;
    }
    Py_XDECREF(result);
    return NULL;
}

/* Convert the result of the type that `*type` begins with, and move both pointers past it. */
static PyObject *give(call *c, const char **type, const mr_value **values) {
    const char letter = *(*type)++;
    if (letter == '(') {
        PyObject *items = PyList_New(0);
        while (items && **type != ')') {
            PyObject *item = give(c, type, values);
            if (!item || PyList_Append(items, item) < 0) Py_CLEAR(items);
            Py_XDECREF(item);
        }
        ++*type;
        PyObject *tuple = items ? PyList_AsTuple(items) : NULL;
        Py_XDECREF(items);
        return tuple;
    }
    const mr_value *value = (*values)++;
    switch (letter) {
    case 'b': return PyBool_FromLong(value->integer != 0);
    case 'i': return PyLong_FromLongLong(value->integer);
    case 'f': return PyFloat_FromDouble(value->real);
    case 'c': return PyComplex_FromDoubles(value->number.re, value->number.im);
    case 'v': return give_array(c, value->array, 1);
    case 'm': return give_array(c, value->array, 2);
    default: Py_RETURN_NONE;
    }
}

static PyObject *run(call *c, const mr_entry *entry) {
    mr_value results[MR_MOST_VALUES];
    entry->call(&c->mr, c->arguments, results);
    const char *type = entry->result, *text = "%s met %s; with MRARL_NUMPY=1, Python shows where";
    const mr_value *values = results;
    switch (c->mr.fault) {
    case MR_NO_FAULT: return give(c, &type, &values);
    case MR_BAD_INDEX: return PyErr_Format(PyExc_IndexError, text, entry->name, "a bad index");
    case MR_BAD_SHAPE: return PyErr_Format(PyExc_ValueError, text, entry->name, "a wrong shape");
    case MR_BAD_NUMBER: return PyErr_Format(PyExc_ArithmeticError, text, entry->name, "a bad integer");
    default: return PyErr_NoMemory();
    }
}

static PyObject *dispatch(PyObject *row, PyObject *const *given, Py_ssize_t count) {
    const mr_entry *first = &mr_entries[PyLong_AsSsize_t(row)];
    PyObject *memory = Py_XNewRef(scratch(FIRST_SCRATCH)), *result = NULL;
    if (!memory) return NULL;
    double *start = (double *)PyByteArray_AsString(memory);
    call c;
    c.overflow = NULL;
    int fits = 0;
    for (const mr_entry *e = first; !fits && e->name && !strcmp(e->name, first->name); e++) {
        c.mr = (mr_context){start, start + PyByteArray_Size(memory) / 8, overflow, MR_NO_FAULT, 0.0};
        fits = take(&c, e, given, count);
        if (fits > 0) result = run(&c, e);
        release(&c, fits > 0);
    }
    /* What overflowed was never given back, so it overstates the need: grow by steps. */
    if (result && c.overflow && !scratch(2 * PyByteArray_Size(memory))) PyErr_Clear();
    Py_XDECREF(c.overflow);
    Py_DECREF(memory);
    return fits ? result : Py_NewRef(Py_NotImplemented);
}

static PyObject *bind(PyObject *module, PyObject *name) {
    static PyMethodDef kernel = {"kernel", (PyCFunction)(void (*)(void))dispatch, METH_FASTCALL, NULL};
    const char *wanted = PyUnicode_AsUTF8(name);
    if (!wanted) return NULL;
    for (Py_ssize_t k = 0; mr_entries[k].name; k++)
        if (strcmp(mr_entries[k].name, wanted) == 0) {
            PyObject *row = PyLong_FromSsize_t(k);
            PyObject *function = row ? PyCFunction_NewEx(&kernel, row, module) : NULL;
            Py_XDECREF(row);
            return function;
        }
    Py_RETURN_NONE;
}

PyMODINIT_FUNC PyInit_kernels(void) {
    static PyMethodDef functions[] = {{"bind", bind, METH_O, NULL}, {NULL, NULL, 0, NULL}};
    static PyModuleDef module = {PyModuleDef_HEAD_INIT, .m_name = "kernels", .m_methods = functions};
    PyObject *numpy = PyImport_ImportModule("numpy");
    numpy_empty = numpy ? PyObject_GetAttrString(numpy, "empty") : NULL;
    Py_XDECREF(numpy);
    if (!numpy_empty) return NULL;
    scratch_key = PyUnicode_InternFromString("mrarl_ros scratch memory");
    layout_name = PyUnicode_InternFromString("_layout");
    address_name = PyUnicode_InternFromString("_address");
    return scratch_key && layout_name && address_name ? PyModule_Create(&module) : NULL;
}
