/* The kernels as a Python module, on the stable ABI. Each call releases the GIL. */
#define Py_LIMITED_API 0x030B0000
#include <Python.h>

#include "kernels.h"

#include <string.h>

/* The buffers that a call holds, and the matrices in them. */
typedef struct {
    Py_buffer buffers[9];
    Matrix matrices[9];
    int count;
} Held;

/* The type of the items: 'h', 'i' or 'q' for signed integers of 16, 32 or 64 bits, one of "BHfd",
   or else '?'. An integer goes by its size, since NumPy's letter for 32 bits is 'l' on Windows. */
static char item_type(const Py_buffer *view)
{
    if (strlen(view->format) != 1)
        return '?';
    char letter = view->format[0];
    if (strchr("hilq", letter))
        return view->itemsize == 2 ? 'h' : view->itemsize == 4 ? 'i' : 'q';
    return strchr("BHfd", letter) ? letter : '?';
}

/* An array of one of the types in `formats`, or NULL with an exception set. */
static const Matrix *hold(Held *held, PyObject *array, const char *formats, bool is_written)
{
    Py_buffer *view = &held->buffers[held->count];
    if (PyObject_GetBuffer(array, view, is_written ? PyBUF_RECORDS : PyBUF_RECORDS_RO) < 0)
        return NULL;
    Matrix *matrix = &held->matrices[held->count++];
    if (view->ndim != 2 || !strchr(formats, item_type(view))
        || (view->shape[1] > 1 && view->strides[1] != view->itemsize)
        || view->shape[1] > INT32_MAX) {
        PyErr_Format(PyExc_TypeError, "expected contiguous rows of a type in '%s'", formats);
        return NULL;
    }
    *matrix = (Matrix){view->buf, view->shape[0], view->shape[1], view->strides[0],
                       (int)view->itemsize};
    return matrix;
}

static bool require(bool condition, const char *fault)
{
    if (!condition)
        PyErr_SetString(PyExc_ValueError, fault);
    return condition;
}

/* Release the buffers, and give the call's result. */
static PyObject *finish(Held *held, bool is_done)
{
    while (held->count > 0)
        PyBuffer_Release(&held->buffers[--held->count]);
    if (is_done)
        Py_RETURN_NONE;
    return PyErr_Occurred() ? NULL : PyErr_NoMemory();
}

static const Microkernel *microkernel_named(const char *name)
{
    const Microkernel *kernel = MICROKERNELS;
    while (kernel->name && strcmp(kernel->name, name) != 0)
        kernel++;
    bool is_usable = kernel->name && kernel->is_supported();
    return require(is_usable, "this processor lacks that instruction set") ? kernel : NULL;
}

static PyObject *py_instruction_sets(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(nothing))
{
    PyObject *names = PyList_New(0);
    for (const Microkernel *kernel = MICROKERNELS; names && kernel->name; kernel++) {
        if (!kernel->is_supported())
            continue;
        PyObject *name = PyUnicode_FromString(kernel->name);
        if (name == NULL || PyList_Append(names, name) < 0)
            Py_CLEAR(names);
        Py_XDECREF(name);
    }
    return names;
}

static PyObject *py_add_product(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    const char *name;
    PyObject *left, *right, *target;
    const Microkernel *kernel;
    const Matrix *a, *b, *out;
    Held held = {.count = 0};
    bool is_done = PyArg_ParseTuple(arguments, "sOOO", &name, &left, &right, &target)
        && (kernel = microkernel_named(name))
        && (a = hold(&held, left, "h", false))
        && (b = left == right ? a : hold(&held, right, "h", false))
        && (out = hold(&held, target, "d", true))
        && require(a->columns == b->columns && out->rows == a->rows && out->columns == b->rows,
                   "the shapes do not match");
    if (is_done) {
        Py_BEGIN_ALLOW_THREADS
        is_done = add_product(kernel, a, b, out);
        Py_END_ALLOW_THREADS
    }
    return finish(&held, is_done);
}

static PyObject *py_sum_squares(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    PyObject *source, *target;
    const Matrix *codes, *out;
    Held held = {.count = 0};
    bool is_done = PyArg_ParseTuple(arguments, "OO", &source, &target)
        && (codes = hold(&held, source, "h", false))
        && (out = hold(&held, target, "d", true))
        && require(out->rows == codes->rows && out->columns == 1, "the shapes do not match");
    if (is_done) {
        Py_BEGIN_ALLOW_THREADS
        sum_squares(codes, out);
        Py_END_ALLOW_THREADS
    }
    return finish(&held, is_done);
}

static PyObject *py_select_largest(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    PyObject *source, *target;
    const Matrix *values, *out;
    Held held = {.count = 0};
    bool is_done = PyArg_ParseTuple(arguments, "OO", &source, &target)
        && (values = hold(&held, source, "i", false))
        && (out = hold(&held, target, "i", true))
        && require(out->rows == values->rows && out->columns <= values->columns,
                   "the shapes do not match");
    if (is_done) {
        Py_BEGIN_ALLOW_THREADS
        select_largest(values, out);
        Py_END_ALLOW_THREADS
    }
    return finish(&held, is_done);
}

static bool are_rows_of(const Matrix *values, const Matrix *rows)
{
    const int32_t *numbers = row_of(rows, 0);
    for (ptrdiff_t i = 0; i < rows->columns; i++)
        if (numbers[i] < 0 || numbers[i] >= values->rows)
            return false;
    return true;
}

static PyObject *py_add_rows(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    PyObject *source, *numbers, *factors, *target;
    const Matrix *values, *rows, *weights, *out;
    Held held = {.count = 0};
    bool is_done = PyArg_ParseTuple(arguments, "OOOO", &source, &numbers, &factors, &target)
        && (values = hold(&held, source, "d", false))
        && (rows = hold(&held, numbers, "i", false))
        && (weights = hold(&held, factors, "d", false))
        && (out = hold(&held, target, "d", true))
        && require(rows->rows == 1 && weights->rows == 1 && out->rows == 1
                       && weights->columns == rows->columns && out->columns == values->columns,
                   "the shapes do not match")
        && require(are_rows_of(values, rows), "there is no such row");
    if (is_done) {
        Py_BEGIN_ALLOW_THREADS
        add_rows(values, row_of(rows, 0), row_of(weights, 0), rows->columns, out);
        Py_END_ALLOW_THREADS
    }
    return finish(&held, is_done);
}

/* An array of one row. */
static const Matrix *hold_row(Held *held, PyObject *array, const char *formats, bool is_written)
{
    const Matrix *row = hold(held, array, formats, is_written);
    return row && require(row->rows == 1, "the shapes do not match") ? row : NULL;
}

static bool are_within(const Matrix *starts, const Matrix *counts, ptrdiff_t length)
{
    const int64_t *start = row_of(starts, 0), *count = row_of(counts, 0);
    bool is_within = starts->columns == counts->columns;
    for (ptrdiff_t i = 0; is_within && i < counts->columns; i++)
        is_within = start[i] >= 0 && count[i] >= 0 && count[i] <= length - start[i];
    return require(is_within, "a run lies outside its array");
}

static PyObject *py_copy_runs(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    PyObject *given[5];
    Py_ssize_t itemsize;
    const Matrix *out, *targets, *values, *starts, *counts;
    Held held = {.count = 0};
    bool is_done = PyArg_ParseTuple(arguments, "OOOOOn", &given[0], &given[1], &given[2], &given[3],
                                    &given[4], &itemsize)
        && require(itemsize > 0, "an item has no size")
        && (out = hold_row(&held, given[0], "B", true))
        && (targets = hold_row(&held, given[1], "q", false))
        && (values = hold_row(&held, given[2], "B", false))
        && (starts = hold_row(&held, given[3], "q", false))
        && (counts = hold_row(&held, given[4], "q", false))
        && are_within(targets, counts, out->columns / itemsize)
        && are_within(starts, counts, values->columns / itemsize);
    if (is_done) /* It is over sooner than the GIL would come back. */
        copy_runs(out->data, row_of(targets, 0), values->data, row_of(starts, 0),
                  row_of(counts, 0), counts->columns, itemsize);
    return finish(&held, is_done);
}

/* From a tuple of its arrays. */
static bool hold_runs(Held *held, PyObject *tuple, Runs *runs)
{
    PyObject *given[4];
    const Matrix *usual, *pointers, *samples, *codes;
    if (!PyArg_ParseTuple(tuple, "OOOO", &given[0], &given[1], &given[2], &given[3])
        || !(usual = hold_row(held, given[0], "h", false))
        || !(pointers = hold_row(held, given[1], "q", false))
        || !(samples = hold_row(held, given[2], "H", false))
        || !(codes = hold_row(held, given[3], "h", false)))
        return false;
    *runs = (Runs){row_of(usual, 0), row_of(pointers, 0), row_of(samples, 0), row_of(codes, 0),
                   usual->columns};
    bool is_sound = pointers->columns == runs->count + 1 && runs->pointers[0] == 0
        && runs->pointers[runs->count] == codes->columns && samples->columns == codes->columns;
    for (ptrdiff_t i = 0; is_sound && i < runs->count; i++)
        is_sound = runs->pointers[i] <= runs->pointers[i + 1];
    return require(is_sound, "the runs do not fit their codes");
}

static PyObject *py_add_sparse_product(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    PyObject *left, *right, *target;
    Py_ssize_t n_samples;
    Runs a, other, *b = &other;
    const Matrix *out;
    Held held = {.count = 0};
    bool is_done = PyArg_ParseTuple(arguments, "O!O!nO", &PyTuple_Type, &left, &PyTuple_Type,
                                    &right, &n_samples, &target)
        && microkernel_named("avx2")
        && hold_runs(&held, left, &a)
        && (left == right ? (b = &a) != NULL : hold_runs(&held, right, b))
        && (out = hold(&held, target, "d", true))
        && require(out->rows == a.count && out->columns >= (b->count + 31) / 32 * 32,
                   "the shapes do not match");
    if (is_done) {
        Py_BEGIN_ALLOW_THREADS
        is_done = add_sparse_product(&a, b, n_samples, out);
        Py_END_ALLOW_THREADS
    }
    return finish(&held, is_done);
}

static PyObject *on_rows(PyObject *arguments, bool is_ranking)
{
    PyObject *source, *target;
    const Matrix *values, *out;
    Held held = {.count = 0};
    bool is_done = PyArg_ParseTuple(arguments, "OO", &source, &target)
        && (values = hold(&held, source, "fd", false))
        && (out = hold(&held, target, is_ranking ? "hi" : held.buffers[0].format, true))
        && require(out->rows == values->rows && out->columns == values->columns,
                   "the shapes do not match")
        && require(out->itemsize > 2 || out->columns <= INT16_MAX, "the ranks need 32 bits");
    if (is_done) {
        Py_BEGIN_ALLOW_THREADS
        is_done = is_ranking ? rank_rows(values, out) : sort_rows(values, out);
        Py_END_ALLOW_THREADS
    }
    return finish(&held, is_done);
}

static PyObject *py_rank_rows(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    return on_rows(arguments, true);
}

static PyObject *py_sort_rows(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    return on_rows(arguments, false);
}

static PyMethodDef methods[] = {
    {"instruction_sets", py_instruction_sets, METH_NOARGS, "The usable ones, fastest first."},
    {"add_product", py_add_product, METH_VARARGS, "add_product(instruction_set, a, b, out)"},
    {"sum_squares", py_sum_squares, METH_VARARGS, "sum_squares(codes, out)"},
    {"select_largest", py_select_largest, METH_VARARGS, "select_largest(values, out)"},
    {"add_rows", py_add_rows, METH_VARARGS, "add_rows(values, rows, weights, out)"},
    {"copy_runs", py_copy_runs, METH_VARARGS, "copy_runs(out, to, values, from, counts, size)"},
    {"add_sparse_product", py_add_sparse_product, METH_VARARGS, "add_sparse_product(a, b, n, out)"},
    {"rank_rows", py_rank_rows, METH_VARARGS, "rank_rows(values, out)"},
    {"sort_rows", py_sort_rows, METH_VARARGS, "sort_rows(values, out)"},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = {
    .m_base = PyModuleDef_HEAD_INIT,
    .m_name = "cocadask.kernels._compiled",
    .m_doc = "Kernels in C. See kernels.h.",
    .m_methods = methods,
};

PyMODINIT_FUNC PyInit__compiled(void) { return PyModuleDef_Init(&definition); }
