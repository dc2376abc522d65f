# The part of core.pyx that exposes the random generators.

def binomials(uint64_t key, uint64_t step, int64_t[::1] trials, const double[::1] chances):
    """Replace each number of trials, in place, with a binomial draw of its successes."""
    cdef hk_stream stream
    cdef Py_ssize_t i
    hk_stream_open(&stream, chosen_loops(), key, step, 0)
    for i in range(trials.shape[0]):
        if not (0 <= chances[i] <= 1 and 0 <= trials[i] <= 1LL << 50):
            raise ValueError(f"cannot draw from {trials[i]} trials at a chance of {chances[i]}")
    for i in range(0, len(trials), HK_BINOMIAL_BATCH):
        count = min(HK_BINOMIAL_BATCH, len(trials) - i)
        hk_binomials(&stream, count, &trials[i], &chances[i], &trials[i])


def normals(uint64_t key, uint64_t step, size_t count):
    """Return the standard normals that the first `count` coordinates receive at one step."""
    cdef const hk_loops *loops = chosen_loops()
    cdef size_t batch, batches = (count + HK_BATCH - 1) // HK_BATCH
    padded = np.empty(batches * HK_BATCH, np.float32)
    cdef float[::1] view = padded
    cdef float *out = &view[0]
    with nogil:
        for batch in range(batches):
            loops.normals(key, step, batch * HK_BATCH, HK_BATCH, NULL, out + batch * HK_BATCH)
    return padded[:count]


def philox(uint64_t key, uint64_t step, uint64_t block):
    """Return one block of raw output from the Philox generator, as four 32-bit words."""
    cdef uint32_t[HK_BATCH] even, odd
    chosen_loops().philox(key, step, block, 1, even, odd)
    return even[0], odd[0], even[1], odd[1]


def box_muller(const uint32_t[:, ::1] words not None):
    """Turn a row of radius words and a row of angle words into pairs of standard normals."""
    pairs = np.empty((words.shape[1], 2), np.float32)
    cdef float[:, ::1] view = pairs
    cdef const hk_loops *loops = chosen_loops()
    cdef size_t first, batch = HK_BATCH // 2, count = words.shape[1]
    for first in range(0, count, batch):
        loops.box_muller(
            &words[0, first], &words[1, first], min(batch, count - first), &view[first, 0]
        )
    return pairs
