cpdef times(first, second)
cpdef double norm(vector) except? -1
cpdef double norm_of_product(first, second) except? -1
cpdef double relative_inner(first, second, sizes) except? -1
cpdef double distance_from_sum(vector, first, second) except? -1
cpdef absolute_sum(total, more)
cpdef at_least(values, least)
cpdef column_norms(matrix, Py_ssize_t n)
cpdef row_norms(matrix, weights)
cpdef transposed_product(matrix, vector, weights, double factor, columns)
cpdef term_sizes(J, x, r)
cpdef free_axes(sizes, free)
cpdef shifted(matrix, double factor, double shift, sizes)
cpdef row_products(first, second, Py_ssize_t n)
cpdef gram(matrix, Py_ssize_t n)
cpdef triangular_factor(J, weights, columns)
cpdef cholesky(matrix)
cpdef tuple principal_axes(images, basis, errors, double share)
