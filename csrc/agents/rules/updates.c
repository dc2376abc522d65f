/* Draws the random numbers of a batch of updates. See updates.h. */
#include "updates.h"

/* The top byte of a Philox counter says what its words are for. Seeded runs depend on this order.
 */
enum { INDICES, REDRAWN_AGENT, REDRAWN_PARTNER, WEIGHTED_EDGE, CHOICE, JUMP };
#define PURPOSE_SHIFT 56
#define ATTEMPT_SHIFT 40

/* Two random words for each update. */
typedef struct {
    _Alignas(HK_CACHE_LINE) uint32_t even[HK_BATCH];
    uint32_t odd[HK_BATCH];
} words;

static void draw_words(const hk_rule *rule, uint64_t purpose, const hk_updates *updates, words *out)
{
    rule->loops->philox(rule->update_key, rule->step, purpose << PURPOSE_SHIFT | updates->first / 2,
                        hk_ceil_div(updates->count, 2), out->even, out->odd);
}

/* Scales words to integers below `bound`, by Lemire's method. It rejects the few words that would
 * make some results likelier than others. */
static void scale_words(const hk_rule *rule, uint64_t purpose, const hk_updates *updates,
                        const uint32_t *drawn, uint32_t bound, uint32_t *out)
{
    const uint32_t least = (0 - bound) % bound;
    if (rule->loops->scale_words(drawn, updates->count, bound, out) >= least)
        return;
    for (size_t k = 0; k < updates->count; k++) {
        uint64_t product = (uint64_t)drawn[k] * bound;
        for (uint64_t attempt = 0; (uint32_t)product < least; attempt++) {
            const uint64_t block = purpose << PURPOSE_SHIFT | attempt << ATTEMPT_SHIFT;
            words again;
            rule->loops->philox(rule->update_key, rule->step, block | (updates->first + k), 1,
                                again.even, again.odd);
            product = (uint64_t)again.even[0] * bound;
        }
        out[k] = (uint32_t)(product >> 32);
    }
}

void hk_draw_indices(const hk_rule *rule, uint32_t agents, uint32_t partners, hk_updates *updates)
{
    words drawn;
    draw_words(rule, INDICES, updates, &drawn);
    scale_words(rule, REDRAWN_AGENT, updates, drawn.even, agents, updates->agents);
    if (partners > 0)
        scale_words(rule, REDRAWN_PARTNER, updates, drawn.odd, partners, updates->partners);
}

static void draw_uniforms(const hk_rule *rule, uint64_t purpose, const hk_updates *updates,
                          double *out)
{
    words drawn;
    draw_words(rule, purpose, updates, &drawn);
    for (size_t k = 0; k < updates->count; k++)
        out[k] =
            hk_unsigned_to_double((uint64_t)drawn.even[k] << 20 | drawn.odd[k] >> 12) * 0x1p-52;
}

void hk_draw_weighted_edges(const hk_rule *rule, size_t edges, hk_updates *updates)
{
    const double *running = rule->running_weight;
    double targets[HK_BATCH];
    draw_uniforms(rule, WEIGHTED_EDGE, updates, targets);
    for (size_t k = 0; k < updates->count; k++) {
        targets[k] *= running[edges - 1];
        updates->agents[k] = 0;
    }
    /* The binary searches take their steps together, so that their cache misses overlap. */
    for (size_t left = edges; left > 1; left -= left / 2)
        for (size_t k = 0; k < updates->count; k++) {
            const bool is_beyond = running[updates->agents[k] + left / 2 - 1] <= targets[k];
            updates->agents[k] += (uint32_t)(is_beyond * (left / 2));
        }
}

void hk_draw_choices(const hk_rule *rule, hk_updates *updates)
{
    draw_uniforms(rule, CHOICE, updates, updates->choices);
    for (size_t axis = 0; rule->jump_probability > 0 && axis < rule->link.model.dim; axis++)
        draw_uniforms(rule, JUMP + axis, updates, updates->jumps[axis]);
}
