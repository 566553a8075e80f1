"""What the kernels share. On a small problem a memoryview or a BLAS call costs more than the arithmetic.

Memoryviews, and all of `cimport numpy`, would also take longer to compile than the kernels themselves.
"""

from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport daxpy, ddot

cdef extern from "numpy/ndarrayobject.h":
    ctypedef Py_ssize_t npy_intp
    enum: NPY_BOOL, NPY_DOUBLE, NPY_INT8, NPY_INTP
    void** PyArray_API
    int _import_array() except -1
    bint PyArray_Check(object)
    bint PyArray_CheckExact(object)
    ctypedef struct PyArrayObject
    bint PyArray_ISCARRAY_RO(PyArrayObject*)
    int PyArray_TYPE(PyArrayObject*)
    bint PyArray_IS_C_CONTIGUOUS(PyArrayObject*)
    int PyArray_NDIM(PyArrayObject*)
    npy_intp PyArray_DIM(PyArrayObject*, int)
    npy_intp* PyArray_DIMS(PyArrayObject*)
    npy_intp PyArray_ITEMSIZE(PyArrayObject*)
    void* PyArray_DATA(PyArrayObject*)
    object PyArray_SimpleNew(int, npy_intp*, int)
    object PyArray_ZEROS(int, npy_intp*, int, int)

ctypedef const double* Input
ctypedef double* Output

cdef enum:
    SHORT = 24  # Up to this length, a plain loop beats the call.
    PAGE = 512  # Doubles.


cdef inline int load_numpy() except -1:
    return 0 if PyArray_API else _import_array()


cdef inline Py_ssize_t count_of(array, Py_ssize_t itemsize) except -2:
    """The entries of a C-ordered array whose items have this size, and -1 for anything else."""
    cdef PyArrayObject* given = <PyArrayObject*>array
    cdef Py_ssize_t count = 1
    cdef int axis
    load_numpy()
    if not (PyArray_Check(array) and PyArray_IS_C_CONTIGUOUS(given) and PyArray_ITEMSIZE(given) == itemsize):
        return -1
    for axis in range(PyArray_NDIM(given)):
        count *= PyArray_DIM(given, axis)
    return count


cdef inline Py_ssize_t plain_count(given) except -2:
    """The entries of an array that needs no conversion: of native doubles in C's order, and of no subclass. Else -1."""
    cdef PyArrayObject* array = <PyArrayObject*>given
    load_numpy()
    if PyArray_CheckExact(given) and PyArray_TYPE(array) == NPY_DOUBLE and PyArray_ISCARRAY_RO(array):
        return count_of(given, sizeof(double))
    return -1


cdef inline bint is_plain_matrix(given, Py_ssize_t rows, Py_ssize_t columns) except -1:
    """Whether it is such an array of that shape, where one row may be a vector."""
    if plain_count(given) != rows * columns:
        return False
    cdef int dimensions = PyArray_NDIM(<PyArrayObject*>given)
    return (dimensions == 1 and rows == 1) or (dimensions == 2 and len(given) == rows and columns_of(given) == columns)


cdef inline bint is_dense(matrix) except -1:
    load_numpy()
    return PyArray_Check(matrix)


cdef inline Py_ssize_t columns_of(matrix) except -1:
    if is_dense(matrix) and PyArray_NDIM(<PyArrayObject*>matrix) == 2:
        return PyArray_DIM(<PyArrayObject*>matrix, 1)
    return matrix.shape[1]


cdef inline void* entries(array, Py_ssize_t count, Py_ssize_t itemsize) except NULL:
    """The memory of a C-ordered array of exactly this size, valid for as long as the array lives."""
    if count_of(array, itemsize) != count:
        raise ValueError("A kernel got an array of the wrong size or type")
    return PyArray_DATA(<PyArrayObject*>array)


cdef inline double* doubles(array, Py_ssize_t count) except NULL:
    return <double*>entries(array, count, sizeof(double))


cdef inline Py_ssize_t* indices(array, Py_ssize_t count) except NULL:
    return <Py_ssize_t*>entries(array, count, sizeof(Py_ssize_t))


cdef inline signed char* small_integers(array, Py_ssize_t count) except NULL:
    """Of an array of int8 or bool."""
    return <signed char*>entries(array, count, 1)


cdef inline empty(npy_intp count, int kind=NPY_DOUBLE):
    load_numpy()
    return PyArray_SimpleNew(1, &count, kind)


cdef inline zeros(npy_intp count, int kind=NPY_DOUBLE):
    """NumPy's own way is slower to start, but touches no page of a long array before it is used."""
    load_numpy()
    if count > PAGE:
        return PyArray_ZEROS(1, &count, kind, 0)
    result = empty(count, kind)
    memset(PyArray_DATA(<PyArrayObject*>result), 0, count * PyArray_ITEMSIZE(<PyArrayObject*>result))
    return result


cdef inline filled(npy_intp count, double value):
    result = empty(count)
    cdef Output entry = doubles(result, count)
    for i in range(count):
        entry[i] = value
    return result


cdef inline copy_of(array):
    cdef npy_intp count = max(count_of(array, sizeof(double)), 0)
    cdef Input given = doubles(array, count)
    result = PyArray_SimpleNew(PyArray_NDIM(<PyArrayObject*>array), PyArray_DIMS(<PyArrayObject*>array), NPY_DOUBLE)
    memcpy(PyArray_DATA(<PyArrayObject*>result), given, count * sizeof(double))
    return result


cdef inline zero_bytes(npy_intp count):
    return zeros(count, NPY_INT8)


cdef inline empty_matrix(npy_intp rows, npy_intp columns):
    cdef npy_intp[2] shape = [rows, columns]
    load_numpy()
    return PyArray_SimpleNew(2, shape, NPY_DOUBLE)


cdef inline void* reserve(list owner, Py_ssize_t count) except NULL:
    """Zeroed room for that many doubles, or integers, which lasts as long as `owner`."""
    room = zeros(count)
    owner.append(room)
    return doubles(room, count)


cdef inline double** reserve_rows(list owner, Py_ssize_t rows, Py_ssize_t columns) except NULL:
    """A C-ordered matrix of such room, by the starts of its rows."""
    cdef Output room = <Output>reserve(owner, rows * (columns + 1))
    cdef Py_ssize_t i
    for i in range(rows):
        (<double**>room)[i] = room + rows + i * columns
    return <double**>room


cdef inline double dot(int n, const double* a, const double* b) noexcept nogil:
    cdef int i, one = 1
    cdef double total = 0
    if n > SHORT:
        return ddot(&n, <double*>a, &one, <double*>b, &one)
    for i in range(n):
        total += a[i] * b[i]
    return total


cdef inline void add_multiple(int n, double weight, const double* a, double* total) noexcept nogil:
    cdef int i, one = 1
    if n > SHORT:
        daxpy(&n, &weight, <double*>a, &one, total, &one)
    else:
        for i in range(n):
            total[i] += weight * a[i]


cdef inline bint is_long(double operations) noexcept nogil:
    """Whether work is worth releasing the GIL for. Among busy threads, getting it back may take milliseconds."""
    return operations > 1e5
