/* The lattice's time step. Each pass first prepares the rows for the stencil, and then applies it
 * to the occupied nodes and moves their agents. See lattice.h. */
#include "lattice.h"

#include "binomial.h"
#include "stencil.h"

/* This is enough rows that two threads seldom write to the same cache line of the transposed
 * counts. */
#define ROWS_PER_TASK 16

void hk_lattice_init(hk_lattice *lattice, hk_arena *arena)
{
    const size_t rows = lattice->rows;
    lattice->stride = lattice->side + 2 * lattice->halo + HK_NODE_BLOCK;
    lattice->sums = hk_arena_take(arena, rows * lattice->stride, sizeof(double));
    lattice->is_occupied = hk_arena_take(arena, rows, sizeof(bool));
    lattice->row_pairs = hk_arena_take(arena, rows, sizeof(double));
    for (size_t axis = 0; axis < 2; axis++)
        lattice->moved[axis] = hk_arena_take(arena, rows * lattice->side, sizeof(int64_t));
    hk_stencils_init(lattice, arena);
}

/* One pass along the rows. */
typedef struct {
    const hk_lattice *lattice;
    const int64_t *from;
    int64_t *to; /* transposed; NULL to count pairs instead of moving */
    size_t axis;
} pass;

HK_INLINE bool any_agents(const int64_t *counts, size_t nodes)
{
    int64_t any = 0;
    for (size_t node = 0; node < nodes; node++)
        any |= counts[node];
    return any != 0;
}

static const hk_taps *taps_of(const pass *p)
{
    return p->to ? &p->lattice->force : &p->lattice->neighbours;
}

/* Copies a row's counts, with a halo at each end. If `twice_over`, it stores the prefix sums of
 * their prefix sums instead. */
static void sum_row(const hk_lattice *lattice, bool twice_over, const int64_t *counts, double *sums)
{
    const int64_t side = (int64_t)lattice->side, halo = (int64_t)lattice->halo;
    int64_t once = 0;
    double twice = 0;
    for (int64_t column = -halo; column < side + halo; column++) {
        const bool is_inside = lattice->periodic || (column >= 0 && column < side);
        const int64_t count = is_inside ? counts[hk_lattice_node(lattice, column)] : 0;
        *sums++ = twice_over ? twice : (double)count;
        once += count;
        twice += (double)once;
    }
    memset(sums, 0, HK_NODE_BLOCK * sizeof *sums);
}

static void sum_rows(void *context, hk_task task)
{
    const pass *p = context;
    const hk_lattice *lattice = p->lattice;
    const size_t first = task.index * ROWS_PER_TASK, side = lattice->side;
    const size_t end = hk_min(first + ROWS_PER_TASK, lattice->rows);
    for (size_t row = first; row < end; row++) {
        const bool is_occupied = any_agents(p->from + row * side, side);
        lattice->is_occupied[row] = is_occupied;
        if (is_occupied)
            sum_row(lattice, taps_of(p)->are_differences, p->from + row * side,
                    lattice->sums + row * lattice->stride);
    }
    if (p->to)
        memset(p->to + first * side, 0, (end - first) * side * sizeof *p->to);
}

/* The agents of one row as they hop. Each node's agents go to three adjacent nodes, with chances
 * that give their moves the mean and variance of an Euler-Maruyama step. Nodes with many agents
 * wait here, so that their binomials can be drawn as a batch. */
typedef struct {
    const hk_lattice *lattice;
    int64_t *to;
    hk_stream stream;
    size_t waiting;
    int64_t centres[HK_BINOMIAL_BATCH], counts[HK_BINOMIAL_BATCH];
    double chances[2][HK_BINOMIAL_BATCH]; /* of a hop ahead; and of one behind, given none ahead */
} hops;

HK_INLINE void add_to_nodes(const hops *h, int64_t centre, int64_t behind, int64_t stay,
                            int64_t ahead)
{
    const hk_lattice *lattice = h->lattice;
    h->to[hk_lattice_node(lattice, centre - 1) * lattice->rows] += behind;
    h->to[hk_lattice_node(lattice, centre) * lattice->rows] += stay;
    h->to[hk_lattice_node(lattice, centre + 1) * lattice->rows] += ahead;
}

/* Moves the agents of the waiting nodes. Each node's trinomial is drawn as two binomials. */
static void draw_for_waiting(hops *h)
{
    int64_t ahead[HK_BINOMIAL_BATCH], behind[HK_BINOMIAL_BATCH];
    hk_binomials(&h->stream, h->waiting, h->counts, h->chances[0], ahead);
    for (size_t i = 0; i < h->waiting; i++)
        h->counts[i] -= ahead[i];
    hk_binomials(&h->stream, h->waiting, h->counts, h->chances[1], behind);
    for (size_t i = 0; i < h->waiting; i++)
        add_to_nodes(h, h->centres[i], behind[i], h->counts[i] - behind[i], ahead[i]);
    h->waiting = 0;
}

/* Moves the `count` agents of one node, or queues them. `shift` is their mean displacement, in
 * nodes. The three destinations are centred on the node nearest to that. */
HK_INLINE void hop(hops *h, size_t column, int64_t count, double shift)
{
    const double whole = shift + 0x1.8p52 - 0x1.8p52; /* rounded to the nearest integer */
    const double rest = shift - whole;
    /* Match the first two moments: ahead - behind = rest, and ahead + behind = moves. */
    const double moves = h->lattice->variance + rest * rest;
    const double ahead = (moves + rest) / 2, behind = (moves - rest) / 2;
    const int64_t centre = (int64_t)column + (int64_t)whole;
    if (count <= HK_MAX_SMALL_TRIALS) {
        int64_t hopped[2];
        hk_small_trinomial(&h->stream, (size_t)count, (double[]){ahead, behind}, hopped);
        add_to_nodes(h, centre, hopped[1], count - hopped[0] - hopped[1], hopped[0]);
    } else {
        h->centres[h->waiting] = centre;
        h->counts[h->waiting] = count;
        h->chances[0][h->waiting] = ahead;
        h->chances[1][h->waiting] = behind / (1 - ahead);
        if (++h->waiting == HK_BINOMIAL_BATCH)
            draw_for_waiting(h);
    }
}

/* Adds the radicals' force to the agents' force on some nodes, and applies local normalization, if
 * the model has those. */
static void apply_variants(const pass *p, const hk_stencil *weight, hk_range columns,
                           double *forces)
{
    const hk_lattice *lattice = p->lattice;
    const size_t node = (p->axis * lattice->rows + weight->row) * lattice->side + columns.first;
    const size_t count = columns.end - columns.first;
    for (size_t i = 0; lattice->radical_forces && i < count; i++)
        forces[i] += lattice->radical_forces[node + i];
    if (lattice->weight.count == 0)
        return;
    double weights[HK_BATCH];
    hk_stencil_apply(weight, columns, weights);
    for (size_t i = 0; i < count; i++)
        forces[i] /=
            weights[i] + (lattice->radical_weights ? lattice->radical_weights[node + i] : 0);
}

/* Returns the next run of blocks of nodes that hold agents, starting from `first` and at most
 * HK_BATCH nodes long. The range is empty at the end of the row. */
static hk_range next_occupied(const int64_t *counts, size_t first, size_t side)
{
    hk_range range = {first, first};
    while (range.end < side && range.end - range.first < HK_BATCH) {
        const size_t size = hk_min(HK_NODE_BLOCK, side - range.end);
        if (!any_agents(counts + range.end, size)) {
            if (range.first < range.end)
                break;
            range.first += size;
        }
        range.end += size;
    }
    return range;
}

/* Moves the agents of one row or, in a pass that only counts, returns the row's pairs. */
static double process_row(const pass *p, size_t row, size_t worker)
{
    const hk_lattice *lattice = p->lattice;
    const hk_stencil stencil = hk_stencil_for_row(lattice, taps_of(p), row, worker);
    const hk_stencil weight = hk_stencil_for_row(lattice, &lattice->weight, row, worker);
    const int64_t *counts = p->from + row * lattice->side;
    hops h;
    h.lattice = lattice;
    h.to = p->to ? p->to + row : NULL;
    h.waiting = 0;
    hk_stream_open(&h.stream, lattice->loops, lattice->noise_key, lattice->step,
                   (uint32_t)(2 * row + p->axis));
    double pairs = 0;
    for (hk_range range = next_occupied(counts, 0, lattice->side); range.first < range.end;
         range = next_occupied(counts, range.end, lattice->side)) {
        _Alignas(HK_CACHE_LINE) double found[HK_BATCH];
        const size_t first = range.first;
        hk_stencil_apply(&stencil, range, found);
        if (p->to)
            apply_variants(p, &weight, range, found);
        for (size_t column = first; column < range.end; column++)
            if (!p->to)
                pairs += (double)counts[column] * found[column - first];
            else if (counts[column] > 0)
                hop(&h, column, counts[column], lattice->shift_per_force * found[column - first]);
    }
    draw_for_waiting(&h);
    return pairs;
}

static void process_rows(void *context, hk_task task)
{
    const pass *p = context;
    const hk_lattice *lattice = p->lattice;
    const size_t end = hk_min((task.index + 1) * ROWS_PER_TASK, lattice->rows);
    for (size_t row = task.index * ROWS_PER_TASK; row < end; row++)
        lattice->row_pairs[row] = lattice->is_occupied[row] ? process_row(p, row, task.worker) : 0;
}

static hk_status make_pass(pass p, hk_pool *pool)
{
    const size_t tasks = hk_ceil_div(p.lattice->rows, ROWS_PER_TASK);
    HK_TRY(hk_pool_run(pool, tasks, sum_rows, &p));
    return hk_pool_run(pool, tasks, process_rows, &p);
}

hk_status hk_lattice_advance(hk_lattice *lattice, uint64_t steps, hk_pool *pool)
{
    for (; steps > 0; steps--) {
        const int64_t *from = lattice->counts;
        for (size_t axis = 0; axis < (lattice->rows > 1 ? 2u : 1u); axis++) {
            HK_TRY(make_pass((pass){lattice, from, lattice->moved[axis], axis}, pool));
            from = lattice->moved[axis];
        }
        memcpy(lattice->counts, from, lattice->rows * lattice->side * sizeof *from);
        lattice->step++;
    }
    return HK_OK;
}

hk_status hk_lattice_pairs(hk_lattice *lattice, double *pairs, hk_pool *pool)
{
    HK_TRY(make_pass((pass){lattice, lattice->counts, NULL, 0}, pool));
    *pairs = 0;
    for (size_t row = 0; row < lattice->rows; row++)
        *pairs += lattice->row_pairs[row];
    return HK_OK;
}
