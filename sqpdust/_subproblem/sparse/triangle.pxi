"""A sparse symmetric matrix, given by its lower triangle: products, and supernodal LDL' without pivoting."""

cdef enum:
    WIDEST = 64  # Columns of a panel.
    WIDE = 6  # From this width on, a substitution copies a panel's part of the vector.
    SHORT = 20  # A column up to this height costs more to find than to apply, so its targets in L are listed once.
    SMALL = 300  # Multiplications that are not worth a call of BLAS.

cdef double ENTRIES_BETWEEN_CHECKS = 1e5  # Of L. A factorization looks at the limits after each such share.
cdef double PADDING = 0.1  # The share of zeros that a panel may store in order to be wider.


cdef struct Panel:
    # Adjacent columns of L that share their rows, of which the first are the columns' own.
    int first, width, height
    int used  # How many of its rows the factorization has passed.
    int waiting, next  # The list of earlier panels that have rows among its columns.
    int listed  # Where its targets start, if it is one short column. Otherwise -1.
    int* rows
    double* values  # Column by column, with D on the diagonal.


cdef class Triangle:
    """A pattern in CSR form, each of whose rows ends on the diagonal, and the factors of one matrix that has it."""

    cdef readonly object pivots  # D, by the matrix's own rows, with 0 for the unknowns that are left out.
    cdef list memory
    cdef object graph, check_limits
    cdef Elimination elimination
    cdef int size, count
    cdef Py_ssize_t stored
    cdef Py_ssize_t* starts
    cdef Py_ssize_t* places  # Of each entry in L.
    cdef int* targets  # The places in L that each short column updates.
    cdef int* columns
    cdef int* order
    cdef int* panel_of
    cdef int* position  # Of a row in the panel at hand.
    cdef Panel* panels
    cdef Output L, inverses, work, block

    def __init__(self, starts, columns, check_limits):
        self.size, self.memory = len(starts) - 1, [starts.astype(np.intp), np.ascontiguousarray(columns, np.intc)]
        self.starts, self.columns = offsets(self.memory[0]), integers(self.memory[1])
        self.order = <int*>self.reserve(3 * self.size, sizeof(int))
        self.panel_of, self.position = self.order + self.size, self.order + 2 * self.size
        self.pivots, self.check_limits = np.zeros(self.size), check_limits
        self.link()

    def is_within(self, double work, double numbers):
        """Whether a factorization takes at most about so many operations, and its factors so many numbers.

        Nothing of that size is allocated to find out.
        """
        return self.elimination.is_within(work, numbers, self.check_limits)

    cdef int decompose(self, Input entry, Input own, Input free) except -2:
        """With `own` on the diagonal, where `free` is not 0. Count the negative pivots, or return -1 if one fails."""
        cdef Output pivots = doubles(self.pivots, self.size)
        cdef int done = 0, negatives = 0
        if self.graph is not None:
            self.analyse()
            self.check_limits()
        with nogil:
            self.scatter(entry, own, free, pivots)
        while 0 <= done < self.count:
            self.check_limits()
            with nogil:
                done = self.eliminate(done, free, pivots, &negatives)
        return negatives if done >= 0 else -1

    cdef void scatter(self, Input entry, Input own, Input free, Output pivots) noexcept nogil:
        cdef Py_ssize_t k
        cdef int i, s
        memset(self.L, 0, self.stored * sizeof(double))
        memset(pivots, 0, self.size * sizeof(double))
        for i in range(self.size):
            if free[i]:
                for k in range(self.starts[i], self.starts[i + 1] - 1):
                    self.L[self.places[k]] = entry[k] * free[self.columns[k]]
                self.L[self.places[self.starts[i + 1] - 1]] = own[i]
        for s in range(self.count):
            self.panels[s].waiting = -1

    cdef int eliminate(self, int first, Input free, Output pivots, int* negatives) noexcept nogil:
        """Finish some panels from `first` on. Return the next, or -1 if a pivot fails."""
        cdef int i, j, s, earlier
        cdef Output column
        cdef Panel* panel
        for s in range(first, self.count):
            panel = self.panels + s
            if panel.values - self.panels[first].values > ENTRIES_BETWEEN_CHECKS:
                return s
            if panel.waiting >= 0:
                for i in range(panel.height):
                    self.position[panel.rows[i]] = i
            while panel.waiting >= 0:
                earlier = panel.waiting
                panel.waiting = self.panels[earlier].next
                self.update(panel, self.panels + earlier)
                self.queue(earlier)
            if panel.listed >= 0:
                i = self.order[panel.first]
                self.inverses[panel.first] = 0
                if free[i]:
                    pivots[i] = panel.values[0]
                    if not 1e-300 < fabs(pivots[i]) < INFINITY:
                        return -1
                    self.inverses[panel.first], negatives[0] = 1 / pivots[i], negatives[0] + (pivots[i] < 0)
                    self.spread(panel)
                continue
            panel.used = panel.height  # A panel that is left out entirely updates no other.
            for j in range(panel.width):
                i, column = self.order[panel.first + j], panel.values + <Py_ssize_t>j * panel.height
                self.inverses[panel.first + j] = 0
                if free[i]:
                    if j:
                        self.update_within(panel, j)
                    if not 1e-300 < fabs(column[j]) < INFINITY:
                        return -1
                    pivots[i], negatives[0], panel.used = column[j], negatives[0] + (column[j] < 0), panel.width
                    self.inverses[panel.first + j] = 1 / pivots[i]
                    scale(panel.height - j - 1, 1 / pivots[i], column + j + 1)
            self.queue(s)
        return self.count

    cdef void forward_many(self, Input vectors, int count, int n, Output out) noexcept nogil:
        """Add the inverse of L times each of the `vectors`, padded with zeros, to the columns of `out`."""
        cdef Py_ssize_t i, j, k, s, c
        cdef Output known, column
        cdef Panel* panel
        for s in range(self.count):
            panel = self.panels + s
            for c in range(panel.width):
                j, column = panel.first + c, panel.values + c * panel.height
                known = out + j * count
                if self.inverses[j] != 0:
                    if self.order[j] < n:
                        for i in range(count):
                            known[i] += vectors[i * n + self.order[j]]
                    for k in range(c + 1, panel.height):
                        if column[k] != 0:
                            add_multiple(count, -column[k], known, out + <Py_ssize_t>panel.rows[k] * count)

    cdef void multiply(self, Input entry, Input own, Input w, Output out) noexcept nogil:
        cdef Py_ssize_t i, k
        cdef double total, here
        for i in range(self.size):
            here = w[i]
            total = own[i] * here
            for k in range(self.starts[i], self.starts[i + 1] - 1):
                total += entry[k] * w[self.columns[k]]
                out[self.columns[k]] += entry[k] * here
            out[i] = total

    cdef void forward(self, Input b) noexcept nogil:
        """Leave the inverse of L times b in `work`."""
        cdef Output z = self.work, column
        cdef int i, j, s, below
        cdef double known
        cdef const int* rows
        cdef Panel* panel
        for i in range(self.size):
            z[i] = b[self.order[i]]
        for s in range(self.count):
            panel = self.panels + s
            column, rows = panel.values, panel.rows
            if panel.width == 1:
                known = z[panel.first]
                for i in range(1, panel.height):
                    z[rows[i]] -= known * column[i]
                continue
            below = panel.height - panel.width if panel.width >= WIDE else 0
            for j in range(panel.width):
                known = z[panel.first + j]
                for i in range(j + 1, panel.height - below):
                    z[panel.rows[i]] -= known * column[i]
                column += panel.height
            if below:
                times(
                    b"N", below, panel.width, 1, panel.values + panel.width, panel.height, z + panel.first, 0,
                    self.block,
                )
                for i in range(below):
                    z[panel.rows[panel.width + i]] -= self.block[i]

    cdef void backward(self, Output w) noexcept nogil:
        """The rest of a solve, from `work`."""
        cdef Output z = self.work, column
        cdef int i, j, s, below
        cdef double total
        cdef Panel* panel
        for s in range(self.count - 1, -1, -1):
            panel = self.panels + s
            if panel.width == 1:
                total = z[panel.first] * self.inverses[panel.first]
                for i in range(panel.height - 1, 0, -1):
                    total -= panel.values[i] * z[panel.rows[i]]
                z[panel.first] = w[self.order[panel.first]] = total
                continue
            for j in range(panel.first, panel.first + panel.width):
                z[j] *= self.inverses[j]
            below = panel.height - panel.width if panel.width >= WIDE else 0
            if below:
                for i in range(below):
                    self.block[i] = z[panel.rows[panel.width + i]]
                times(
                    b"T", below, panel.width, -1, panel.values + panel.width, panel.height, self.block, 1,
                    z + panel.first,
                )
            for j in range(panel.width - 1, -1, -1):
                total, column = z[panel.first + j], panel.values + <Py_ssize_t>j * panel.height
                for i in range(panel.height - below - 1, j, -1):
                    total -= column[i] * z[panel.rows[i]]
                z[panel.first + j] = w[self.order[panel.first + j]] = total

    cdef inline void spread(self, Panel* panel) noexcept nogil:
        """Finish a short column, and take its share of L D L' from the later ones at once."""
        cdef const int* target = self.targets + panel.listed
        cdef Output column = panel.values, L = self.L
        cdef Py_ssize_t i, j, height = panel.height
        cdef double weight, inverse = self.inverses[panel.first]
        for j in range(1, height):
            weight = column[j] * inverse
            for i in range(j, height):
                L[target[i - j]] -= weight * column[i]
            column[j], target = weight, target + height - j

    cdef inline void queue(self, int s) noexcept nogil:
        """Let a finished panel wait for the next one that it updates."""
        cdef Panel* panel = self.panels + s
        cdef Panel* later
        if panel.used < panel.height:
            later = self.panels + self.panel_of[panel.rows[panel.used]]
            panel.next, later.waiting = later.waiting, s

    cdef inline void update(self, Panel* panel, Panel* earlier) noexcept nogil:
        """Take the earlier panel's share of L D L' from this one."""
        cdef const int* rows = earlier.rows + earlier.used
        cdef const int* position = self.position
        cdef int i, j, c, inside = 1, length = earlier.height - earlier.used
        cdef Py_ssize_t stride = earlier.height
        cdef Output source = earlier.values + earlier.used, target, column
        cdef double weight, one = 1, zero = 0
        while inside < length and rows[inside] < panel.first + panel.width:
            inside += 1
        earlier.used += inside
        if earlier.width == 1 or <Py_ssize_t>earlier.width * inside * length < SMALL:
            for c in range(earlier.width):
                column = source + c * stride
                for j in range(inside):
                    weight = column[j] * earlier.values[c * stride + c]
                    if weight != 0:
                        target = panel.values + <Py_ssize_t>(rows[j] - panel.first) * panel.height
                        for i in range(j, length):
                            target[position[rows[i]]] -= weight * column[i]
            return
        for c in range(earlier.width):
            for j in range(inside):
                self.work[c * inside + j] = -source[c * stride + j] * earlier.values[c * stride + c]
        cdef bint is_aligned = length == panel.height
        dgemm(
            b"N", b"T", &length, &inside, &earlier.width, &one, source, &earlier.height, self.work, &inside,
            &one if is_aligned else &zero, panel.values if is_aligned else self.block, &length,
        )
        for j in range(0 if is_aligned else inside):
            target = panel.values + <Py_ssize_t>(rows[j] - panel.first) * panel.height
            column = self.block + <Py_ssize_t>j * length
            for i in range(j, length):
                target[position[rows[i]]] += column[i]

    cdef inline void update_within(self, Panel* panel, int j) noexcept nogil:
        cdef Py_ssize_t c, stride = panel.height
        cdef Output row = panel.values + j, target = row + j * stride
        cdef int length = panel.height - j
        for c in range(j):
            self.work[c] = row[c * stride] * panel.values[c * stride + c]
        if 4 * j * length >= SMALL:
            times(b"N", length, j, -1, row, panel.height, self.work, 1, target)
        else:
            for c in range(j):
                add_multiple(length, -self.work[c], row + c * stride, target)

    cdef void* reserve(self, Py_ssize_t count, Py_ssize_t itemsize) except NULL:
        self.memory.append(np.zeros(count * itemsize // 8 + 1))
        return doubles(self.memory[len(self.memory) - 1], count * itemsize // 8 + 1)

    cdef void link(self) except *:
        """List each unknown's neighbours, which is all that the order needs."""
        cdef int i, j, size = self.size
        cdef Py_ssize_t k
        self.graph = graph = np.zeros(size + 2, np.intp), np.empty(2 * (self.starts[size] - size) + 1, np.intc)
        cdef Py_ssize_t* starts = offsets(graph[0])
        cdef int* neighbours = integers(graph[1])
        for i in range(size):
            for k in range(self.starts[i], self.starts[i + 1] - 1):
                starts[i + 2] += 1
                starts[self.columns[k] + 2] += 1
        for i in range(size):
            starts[i + 2] += starts[i + 1]
        for i in range(size):
            for k in range(self.starts[i], self.starts[i + 1] - 1):
                j = self.columns[k]
                neighbours[starts[i + 1]], neighbours[starts[j + 1]] = j, i
                starts[i + 1] += 1
                starts[j + 1] += 1
        self.elimination = Elimination()
        self.elimination.begin(size, starts, neighbours, self.order)

    cdef void analyse(self) except *:
        """Finish the order, group the columns of L into panels, and find their rows."""
        cdef int i, j, size = self.size
        cdef Py_ssize_t k
        cdef Py_ssize_t* starts = offsets(self.graph[0])
        cdef int* neighbours = integers(self.graph[1])
        self.is_within(INFINITY, INFINITY)
        self.elimination.memory = self.elimination.lists = None
        table = np.empty(4 * size + 1, np.intc)
        cdef int* rank = integers(table)
        cdef int* parent = rank + size
        cdef int* heights = parent + size
        cdef int* mark = heights + size
        # Row i of L holds the paths in the elimination tree from its entries up to i.
        for i in range(size):
            rank[self.order[i]] = i
        with nogil:
            for i in range(size):
                parent[i], heights[i], mark[i] = size, 1, i
                for k in range(starts[self.order[i]], starts[self.order[i] + 1]):
                    j = rank[neighbours[k]]
                    while j < i and mark[j] != i:
                        parent[j], heights[j], mark[j] = min(parent[j], i), heights[j] + 1, i
                        j = parent[j]
        self.check_limits()
        self.follow_branches(parent, heights, rank, mark)
        self.lay_out(parent, heights)
        cdef Panel* panel
        for i in range(size):
            panel = self.panels + self.panel_of[i]
            panel.rows[i - panel.first], mark[self.panel_of[i]] = i, i
            for k in range(starts[self.order[i]], starts[self.order[i] + 1]):
                j = rank[neighbours[k]]
                while j < i and mark[self.panel_of[j]] != i:
                    panel = self.panels + self.panel_of[j]
                    panel.rows[panel.used], mark[self.panel_of[j]] = i, i
                    panel.used, j = panel.used + 1, parent[panel.first + panel.width - 1]
        self.check_limits()
        self.places = <Py_ssize_t*>self.reserve(self.starts[size], sizeof(Py_ssize_t))
        for i in range(size):
            for k in range(self.starts[i], self.starts[i + 1]):
                j = rank[self.columns[k]]
                self.places[k] = self.place(max(rank[i], j), min(rank[i], j))
        self.list_targets()
        self.graph = None

    cdef void list_targets(self) except *:
        cdef Py_ssize_t count = 0, place
        cdef int i, j, s
        cdef Panel* panel
        cdef Panel* later
        cdef bint is_listed
        cdef int* target
        cdef const int* row
        for s in range(self.count):
            panel = self.panels + s
            is_listed = panel.width == 1 and panel.height <= SHORT and max(count, self.stored) < INT_MAX - SHORT * SHORT
            panel.listed = count if is_listed else -1
            count += panel.height * (panel.height - 1) // 2 if is_listed else 0
        self.targets = target = <int*>self.reserve(count, sizeof(int))
        for s in range(self.count):
            panel = self.panels + s
            for j in range(1, panel.height if panel.listed >= 0 else 0):
                later = self.panels + self.panel_of[panel.rows[j]]
                row = later.rows + panel.rows[j] - later.first
                place = later.values - self.L + <Py_ssize_t>(panel.rows[j] - later.first) * later.height
                for i in range(j, panel.height):
                    if row[0] != panel.rows[i]:
                        row = find(row, later.rows + later.height - 1, panel.rows[i])
                    target[0], target, row = place + (row - later.rows), target + 1, row + 1

    cdef void follow_branches(self, int* parent, int* heights, int* rank, int* spare) noexcept nogil:
        """Reorder the columns so that each subtree's are adjacent. The fill stays, and the panels grow wider."""
        cdef int j, size = self.size
        cdef int* new = self.position
        for j in range(size + 1):
            spare[j] = 1
        for j in range(size):
            spare[parent[j]] += spare[j]
        for j in range(size - 1, -1, -1):  # `spare` turns from a subtree's size into one more than its free end.
            new[j] = spare[parent[j]] - 2
            spare[parent[j]] -= spare[j]
            spare[j] = new[j] + 1
        for j in range(size):
            rank[self.order[j]], spare[j], self.panel_of[j] = new[j], parent[j], heights[j]
        for j in range(size):
            parent[new[j]], heights[new[j]] = new[spare[j]] if spare[j] < size else size, self.panel_of[j]
            self.order[rank[j]] = j

    cdef void lay_out(self, const int* parent, const int* heights) except *:
        cdef int j, s, tallest = 0
        cdef Py_ssize_t width = 0, needed = 0, rows = 0
        for j in range(self.size):
            if not (
                0 < width < WIDEST
                and heights[j - width] > SHORT
                and parent[j - 1] == j
                and width * (heights[j] + (width + 1) / 2.0) - needed <= PADDING * needed
            ):
                self.count, width, needed = self.count + 1, 0, 0
            self.panel_of[j], width, needed = self.count - 1, width + 1, needed + heights[j]
        self.panels = <Panel*>self.reserve(self.count, sizeof(Panel))
        cdef Panel* panel
        for j in range(self.size):
            panel = self.panels + self.panel_of[j]
            panel.first, panel.height = j - panel.width, panel.width + heights[j]
            panel.width = panel.used = panel.width + 1
        for s in range(self.count):
            panel = self.panels + s
            rows, tallest = rows + panel.height, max(tallest, panel.height)
            self.stored += <Py_ssize_t>panel.width * panel.height
        cdef int* row = <int*>self.reserve(rows, sizeof(int))
        cdef Output value = <double*>self.reserve(self.stored, sizeof(double))
        self.L = value
        for s in range(self.count):
            panel = self.panels + s
            panel.rows, panel.values = row, value
            row, value = row + panel.height, value + <Py_ssize_t>panel.width * panel.height
        self.inverses = <double*>self.reserve(self.size, sizeof(double))
        self.work = <double*>self.reserve(max(self.size, WIDEST * WIDEST), sizeof(double))
        self.block = <double*>self.reserve(<Py_ssize_t>tallest * WIDEST, sizeof(double))

    cdef Py_ssize_t place(self, int row, int column) noexcept nogil:
        cdef Panel* panel = self.panels + self.panel_of[column]
        cdef const int* found = find(panel.rows + column - panel.first, panel.rows + panel.height - 1, row)
        return panel.values - self.L + <Py_ssize_t>(column - panel.first) * panel.height + (found - panel.rows)


cdef inline const int* find(const int* low, const int* high, int row) noexcept nogil:
    """Among sorted rows, which hold it."""
    cdef const int* middle
    while low < high:
        middle = low + (high - low) // 2
        if middle[0] < row:
            low = middle + 1
        else:
            high = middle
    return low


cdef inline void scale(int n, double factor, Output vector) noexcept nogil:
    cdef int i
    for i in range(n):
        vector[i] *= factor


cdef inline void times(
    char* form, int rows, int columns, double weight, Input A, int stride, Input x, double kept, Output y
) noexcept nogil:
    """y = weight A x + kept y, where A is stored by columns, and transposed if `form` is T."""
    cdef int one = 1
    dgemv(form, &rows, &columns, &weight, <double*>A, &stride, <double*>x, &one, &kept, y, &one)
