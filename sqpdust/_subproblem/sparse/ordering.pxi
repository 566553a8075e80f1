# An order of elimination that keeps the factors sparse.
#
# After Amestoy, Davis and Duff, "An Approximate Minimum Degree Ordering Algorithm". An eliminated node becomes
# a clique, which stands for all the edges among its members. Nodes with the same neighbours merge into one.

cdef enum:
    MEMBERS_BETWEEN_CHECKS = 1_000_000


cdef struct Node:
    Py_ssize_t start  # Of its list in the pool: first its cliques, then its other neighbours. Or a clique's members.
    int length, cliques
    int weight  # How many nodes it stands for, or 0 once it is merged or eliminated.
    int degree  # A bound on the weight of its neighbours. Or a clique's weight, and 0 once another holds it.
    int seen, outside  # The last pivot that met it, and how much of this clique lies outside that pivot's.
    int before, after  # Among the nodes of equal degree, or of equal `key`.
    int key, follower, last  # The last two chain the nodes that it stands for.


cdef class Elimination:
    cdef object memory, lists
    cdef Node* nodes
    cdef int* pool
    cdef int* by_degree
    cdef int* by_key
    cdef int* order
    cdef int size, done, least, total
    cdef Py_ssize_t used, room
    cdef double work, entries  # Of the columns of L that are ordered: their operations, and their size.
    cdef double widest  # So many of the nodes that are left form a clique, and will make a full triangle of L.

    cdef void begin(self, int size, const Py_ssize_t* starts, const int* neighbours, int* order) except *:
        cdef int i, left = size, crowded = <int>max(16, 10 * sqrt(size))
        cdef Py_ssize_t k
        self.memory = np.full(size * sizeof(Node) // sizeof(int) + 2 * size + 2, -1, np.intc)
        self.nodes = <Node*>integers(self.memory)
        self.by_degree = <int*>(self.nodes + size)
        self.by_key, self.order, self.size = self.by_degree + size + 1, order, size
        self.pool, self.used = <int*>neighbours, starts[size]
        self.grow()
        cdef Node* node
        for i in range(size):
            node = self.nodes + i
            node.start, node.length, node.cliques, node.last = starts[i], starts[i + 1] - starts[i], 0, i
            node.weight, node.degree = node.length <= crowded, 0
            if not node.weight:  # It comes last, since each visit to its list would cost as much as a whole pass.
                left -= 1
                order[left] = i
        for i in range(size):
            if self.nodes[i].weight:
                for k in range(starts[i], starts[i + 1]):
                    self.nodes[i].degree += self.nodes[neighbours[k]].weight
                self.enlist(i)
        self.total = left

    cdef bint is_within(self, double work, double entries, check_limits) except -1:
        """Whether the factors take at most this much. The order is found only as far as it takes to tell."""
        while self.done < self.total and self.may_be_within(work, entries):
            check_limits()
            if self.used + self.size > self.room:
                self.grow()
            with nogil:
                self.advance(work, entries)
        return self.may_be_within(work, entries)

    cdef bint may_be_within(self, double work, double entries) noexcept nogil:
        cdef double ahead = self.widest + self.size - self.total
        return self.work + ahead * ahead * ahead / 3 <= work and self.entries + ahead * ahead / 2 <= entries

    cdef void advance(self, double work, double entries) noexcept nogil:
        cdef Py_ssize_t end = min(self.used + MEMBERS_BETWEEN_CHECKS, self.room - self.size)
        while self.done < self.total and self.used <= end and self.may_be_within(work, entries):
            while self.by_degree[self.least] < 0:
                self.least += 1
            self.eliminate(self.by_degree[self.least], self.total)

    cdef void grow(self) except *:
        lists = np.empty(2 * (self.used + self.size), np.intc)
        self.pool = <int*>memcpy(integers(lists), self.pool, self.used * sizeof(int))
        self.lists, self.room = lists, len(lists)

    cdef void eliminate(self, int pivot, int total) noexcept nogil:
        cdef Node* nodes = self.nodes
        cdef Node* new = nodes + pivot
        cdef Node* node
        cdef Node* clique
        cdef int* members = self.pool + self.used
        cdef int* own = self.pool + new.start
        cdef int i, k, count = 0, weight = 0, first = self.done
        cdef double height
        self.delist(pivot)
        self.emit(pivot)
        for k in range(new.cliques):
            clique = nodes + own[k]
            if clique.degree:
                count += self.gather(pivot, self.pool + clique.start, clique.length, members + count)
                clique.degree = 0
        count += self.gather(pivot, own + new.cliques, new.length - new.cliques, members + count)
        for i in range(count):
            node = nodes + members[i]
            for k in range(node.cliques):
                clique = nodes + self.pool[node.start + k]
                if clique.seen != pivot:
                    clique.seen, clique.outside = pivot, clique.degree
                clique.outside -= node.weight
        for i in range(count):
            self.prune(members[i], pivot)
            weight += nodes[members[i]].weight
        for i in range(count):
            if nodes[members[i]].weight:
                self.merge_indistinguishable(nodes[members[i]].key)
        new.start, new.length, new.degree = self.used, 0, weight
        for i in range(count):
            node = nodes + members[i]
            if node.weight:
                node.degree = min(node.degree + weight, total - self.done) - node.weight
                self.enlist(members[i])
                members[new.length] = members[i]
                new.length += 1
        self.used += new.length
        height = weight + self.size - total  # The crowded nodes may be in any column.
        self.widest = max(self.widest - (self.done - first), weight)
        for i in range(first, self.done):
            height += 1
            self.work, self.entries = self.work + height * height, self.entries + height

    cdef int gather(self, int pivot, const int* candidates, int length, int* members) noexcept nogil:
        cdef int k, count = 0
        for k in range(length):
            if self.nodes[candidates[k]].weight and self.nodes[candidates[k]].seen != pivot:
                self.nodes[candidates[k]].seen, members[count] = pivot, candidates[k]
                self.delist(candidates[k])
                count += 1
        return count

    cdef void prune(self, int i, int pivot) noexcept nogil:
        """Put the pivot's clique in the place of all that it covers, and bound the degree beyond it."""
        cdef Node* node = self.nodes + i
        cdef Node* other
        cdef int* own = self.pool + node.start
        cdef int k, cliques = 0, length
        cdef size_t degree = 0, key = 0
        for k in range(node.cliques):
            other = self.nodes + own[k]
            if other.degree and other.outside > 0:
                own[cliques], degree, key, cliques = own[k], degree + other.outside, key + own[k], cliques + 1
            else:
                other.degree = 0
        length = cliques
        for k in range(node.cliques, node.length):
            other = self.nodes + own[k]
            if other.weight and other.seen != pivot:
                own[length], degree, key, length = own[k], degree + other.weight, key + own[k], length + 1
        if not length:  # It causes no fill.
            self.emit(i)
            return
        own[length] = own[cliques]  # There is room, since it has lost the pivot or one of the pivot's cliques.
        own[cliques], node.cliques, node.length = pivot, cliques + 1, length + 1
        node.degree, node.key = min(<size_t>node.degree, degree), key % self.size
        node.after = self.by_key[node.key]
        self.by_key[node.key] = i

    cdef void merge_indistinguishable(self, int key) noexcept nogil:
        cdef Node* nodes = self.nodes
        cdef Node* node
        cdef Node* other
        cdef int j, k, i = self.by_key[key]
        self.by_key[key] = -1
        while i >= 0 and nodes[i].after >= 0:
            node, j = nodes + i, nodes[i].after
            if node.weight:
                for k in range(node.length):  # No `outside` is in use now, so it serves as a mark.
                    nodes[self.pool[node.start + k]].outside = INT_MIN + i
                while j >= 0:
                    other, k = nodes + j, 0
                    if other.weight and other.length == node.length:
                        while k < other.length and nodes[self.pool[other.start + k]].outside == INT_MIN + i:
                            k += 1
                    if k == node.length:
                        nodes[node.last].follower = j
                        node.last, node.weight, other.weight = other.last, node.weight + other.weight, 0
                    j = other.after
            i = node.after

    cdef void emit(self, int i) noexcept nogil:
        self.nodes[i].weight = 0
        while i >= 0:
            self.order[self.done] = i
            self.done, i = self.done + 1, self.nodes[i].follower

    cdef void enlist(self, int i) noexcept nogil:
        cdef Node* node = self.nodes + i
        node.before, node.after = -1, self.by_degree[node.degree]
        if node.after >= 0:
            self.nodes[node.after].before = i
        self.by_degree[node.degree], self.least = i, min(self.least, node.degree)

    cdef void delist(self, int i) noexcept nogil:
        cdef Node* node = self.nodes + i
        if node.after >= 0:
            self.nodes[node.after].before = node.before
        if node.before >= 0:
            self.nodes[node.before].after = node.after
        else:
            self.by_degree[node.degree] = node.after
