/* Compiles every vector loop for one instruction set, and collects them in an hk_loops table.
 *
 * Each file in isa/ includes a header from simd/, defines LOOP_TABLE as the table's name, and then
 * includes this file. The headers below therefore act as templates: they hold static functions,
 * have no include guards, and are included nowhere else. */

/* Broadcasts a double to every lane. */
HK_INLINE lanes real(double value) { return lanes_splat(hk_bits_of(value)); }

#include "pairs/pair_cutoff.h"
#include "move.h"
#include "sort/bitonic_sort.h"
#include "random/normals.h"
#include "pairs/all_pairs.h"
#include "grid/cloud_in_cell.h"
#include "sweep/polynomials.h"
#include "sort/quantize.h"
#include "sort/key_sort.h"
#include "random/binomial_btrs.h"
#include "sweep/prefix_sums.h"
#include "sweep/window_search.h"
#include "sweep/radical_segments.h"
#include "grid/convolution.h"
#include "network/edge_sums.h"
/* These two use helpers from the headers above. */
#include "sweep/bin_sums.h"
#include "pairs/pair_kernel.h"

const hk_loops LOOP_TABLE = {
    .extremes = extremes,
    .make_keys = make_keys,
    .find_bins = find_bins,
    .sort_keys = sort_keys,
    .total = total,
    .unwrap = unwrap,
    .search = search,
    .rank_rising = rank_rising,
    .window_ends = window_ends,
    .rank_scattered = rank_scattered,
    .accumulate_series = accumulate_series,
    .add_series = add_series,
    .evaluate = evaluate,
    .add_powers = add_powers,
    .bin_keys = bin_keys,
    .sum_keys_below = sum_keys_below,
    .drift_from_table = drift_from_table,
    .add_segments = add_segments,
    .sum_within_cutoff = sum_within_cutoff,
    .sum_under_kernel = sum_under_kernel,
    .all_pairs = all_pairs,
    .sum_edges = sum_edges,
    .cic_locate = cic_locate,
    .cic_interpolate = cic_interpolate,
    .convolve = convolve,
    .btrs_propose = btrs_propose,
    .btrs_test = btrs_test,
    .philox = philox,
    .scale_words = scale_words,
    .box_muller = box_muller,
    .normals = normals,
    .move = move,
};
