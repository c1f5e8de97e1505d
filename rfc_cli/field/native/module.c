/* The Python binding: checks every argument, then works without the GIL. */
#include <Python.h>
#include <stdlib.h>

#include "gf.h"

static PyObject *refuse(const char *why) {
    PyErr_SetString(PyExc_ValueError, why);
    return NULL;
}

static const gf_kernel *choose(const char *name, int bits) {
    const gf_kernel *kernel = gf_find(name);
    if (!kernel || (bits != 8 && bits != 16)) {
        refuse("no such kernel or field");
        return NULL;
    }
    gf_prepare(bits);
    return kernel;
}

typedef struct {
    char *data;
    Py_ssize_t size;
} bytes;

/* In place of the format "y#", which fails on Python 3.12 and older if it was compiled on 3.13. */
static int to_bytes(PyObject *object, void *out) {
    return !PyBytes_AsStringAndSize(object, &((bytes *)out)->data, &((bytes *)out)->size);
}

/* Programs arrive as `bytes`, so no other thread can change one after it has been checked. */
static int fits(bytes program, int bits, Py_ssize_t slots) {
    return program.size % 4 == 0 && (uintptr_t)program.data % 4 == 0 &&
           gf_program_fits((const uint32_t *)program.data, (size_t)program.size / 4, bits,
                           (size_t)slots);
}

static PyObject *kernels(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(args)) {
    PyObject *names = PyList_New(0);
    for (const gf_kernel *const *kernel = gf_kernels; names && *kernel; kernel++) {
        if (!(*kernel)->usable()) continue;
        PyObject *name = PyUnicode_FromString((*kernel)->name);
        if (!name || PyList_Append(names, name)) Py_CLEAR(names);
        Py_XDECREF(name);
    }
    return names;
}

static PyObject *run(PyObject *Py_UNUSED(module), PyObject *args) {
    const char *name;
    int bits;
    bytes program;
    Py_ssize_t stride, length;
    Py_buffer rows;
    if (!PyArg_ParseTuple(args, "siO&w*nn", &name, &bits, to_bytes, &program, &rows, &stride,
                          &length))
        return NULL;
    const gf_kernel *kernel = choose(name, bits);
    if (kernel) {
        if (stride < 1 || length < 0 || length > stride || length > rows.len || length % (bits / 8))
            refuse("the length does not fit the rows");
        else if (!fits(program, bits, (rows.len - length) / stride + 1))
            refuse("the program does not fit the rows or the field");
        else {
            Py_BEGIN_ALLOW_THREADS
            gf_run(kernel, bits, (const uint32_t *)program.data, (size_t)program.size / 4, rows.buf,
                   (size_t)stride, (size_t)length);
            Py_END_ALLOW_THREADS
        }
    }
    PyBuffer_Release(&rows);
    return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

static PyObject *reduce_rows(const gf_kernel *kernel, int bits, Py_buffer *matrix,
                             Py_ssize_t stride, Py_ssize_t columns) {
    if (stride < 1 || stride % (bits / 8) || matrix->len % stride || columns < 0 ||
        columns > stride / (bits / 8) || columns > INT32_MAX)
        return refuse("the shape does not fit the matrix");
    size_t rank, rows = (size_t)(matrix->len / stride);
    uint32_t *pivots = malloc((rows + 1) * sizeof *pivots);
    if (!pivots) return PyErr_NoMemory();
    Py_BEGIN_ALLOW_THREADS
    rank = gf_reduce(kernel, bits, matrix->buf, rows, (size_t)stride, (size_t)columns, pivots);
    Py_END_ALLOW_THREADS
    PyObject *list = PyList_New((Py_ssize_t)rank);
    for (size_t i = 0; list && i < rank; i++) {
        PyObject *column = PyLong_FromUnsignedLong(pivots[i]);
        if (!column || PyList_SetItem(list, (Py_ssize_t)i, column)) Py_CLEAR(list);
    }
    free(pivots);
    return list;
}

static PyObject *reduce(PyObject *Py_UNUSED(module), PyObject *args) {
    const char *name;
    int bits;
    Py_ssize_t stride, columns;
    Py_buffer matrix;
    if (!PyArg_ParseTuple(args, "siw*nn", &name, &bits, &matrix, &stride, &columns)) return NULL;
    const gf_kernel *kernel = choose(name, bits);
    PyObject *pivots = kernel ? reduce_rows(kernel, bits, &matrix, stride, columns) : NULL;
    PyBuffer_Release(&matrix);
    return pivots;
}

static PyObject *classify(PyObject *Py_UNUSED(module), PyObject *args) {
    const char *name;
    int bits, done;
    bytes program, alive;
    Py_ssize_t k, m = 0;
    if (!PyArg_ParseTuple(args, "siO&nO&", &name, &bits, to_bytes, &program, &k, to_bytes, &alive))
        return NULL;
    const gf_kernel *kernel = choose(name, bits);
    if (!kernel) return NULL;
    if (k < 1 || k > 65535 || !fits(program, bits, k)) return refuse("not a code");
    const uint32_t *parities = (const uint32_t *)program.data;
    for (size_t at = 0; at < (size_t)program.size / 4; at += 3 + 2 * (size_t)parities[at + 1], m++)
        if (parities[at] != 1) return refuse("not a code");
    if (alive.size % (k + m)) return refuse("a trial needs one flag a symbol");
    PyObject *outcomes = PyBytes_FromStringAndSize(NULL, alive.size / (k + m));
    if (!outcomes) return NULL;
    uint8_t *out = (uint8_t *)PyBytes_AsString(outcomes);
    Py_BEGIN_ALLOW_THREADS
    done = gf_classify(kernel, bits, parities, (size_t)k, (size_t)m, (const uint8_t *)alive.data,
                       (size_t)(alive.size / (k + m)), out);
    Py_END_ALLOW_THREADS
    if (done) return outcomes;
    Py_DECREF(outcomes);
    return PyErr_NoMemory();
}

static PyMethodDef methods[] = {
    {"kernels", kernels, METH_NOARGS, "The kernels that this processor runs, fastest first."},
    {"run", run, METH_VARARGS, "Run a program over rows."},
    {"reduce", reduce, METH_VARARGS, "Bring a matrix to reduced row echelon form."},
    {"classify", classify, METH_VARARGS, "Say why each set of survivors fails to decode."},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_native",
                                        .m_methods = methods};

PyMODINIT_FUNC PyInit__native(void) { return PyModule_Create(&definition); }
