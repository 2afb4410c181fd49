#include "tallies.h"

#include <string.h>

/* Blocks whose weighted sum is taken in one vector, before it joins the total. */
enum { BLOCKS_AT_ONCE = 256 };

static size_t count_sums(const Spec *spec)
{
    size_t sums = 0;
    for (int t = 0; t < spec->tallies; t++)
        sums += spec->tally[t].bins ? spec->tally[t].bins : 1;
    return sums;
}

size_t tallies_length(const Spec *spec, int width)
{
    const size_t in_unit = UNIT * width;
    return (count_sums(spec) + in_unit - 1) / in_unit * UNIT;
}

static int component_offset(const PairLayout *layout, int seat, int m, int n)
{
    return layout->seat[seat].corner + m * layout->seat[seat].down + n * layout->seat[seat].across;
}

/* A tally has a stream for each seat, and again for c^nm if that stands for the c^mn of some. */
static int count_streams(const PairLayout *layout, const Tally *tally)
{
    return layout->has_mirrors && tally->m != tally->n ? 2 * layout->seats : layout->seats;
}

static void fill_streams(const PairLayout *layout, const Registers *registers, const Tally *tally,
                         const TallyStream *streams)
{
    for (int i = 0; i < registers->spec.sites; i++) {
        const double *row = tally->row(tally->source, i);
        for (int j = i + 1; j < registers->spec.sites; j++) {
            const Place place = layout->locate(&registers->system, i, j);
            if (place.block < 0)
                continue;
            const int is_turned = place.mirrored && tally->m != tally->n;
            const TallyStream *stream = streams + is_turned * layout->seats + place.seat;
            const size_t at = place.block * layout->width + place.lane;
            if (tally->bins)
                stream->bin[at] = (int)row[j];
            else
                stream->weight[at] = (real)row[j];
        }
    }
}

/* The bins of the blocks, when the lanes hold sites, are followed by one number for each block: its
 * first bin if the others follow that in order, as lattice offsets mostly do, and otherwise 0. */
static void find_runs(const PairLayout *layout, int *bin)
{
    int *run = bin + layout->blocks * LANES;
    for (size_t b = 0; b < layout->blocks; b++, bin += LANES) {
        run[b] = bin[0];
        for (int l = 1; l < LANES; l++)
            run[b] = bin[l] == bin[0] + l ? run[b] : 0;
    }
}

void tallies_reserve(Tallies *self, const Registers *registers, int parts, Arena *arena)
{
    const Spec *spec = &registers->spec;
    const PairLayout *layout = &self->layout;
    const size_t entries = layout->blocks * layout->width;
    const size_t runs = layout->width > 1 ? layout->blocks : 0;
    if (!spec->tallies)
        return;
    self->length = tallies_length(spec, layout->width);
    self->parts = parts;
    self->partial = TAKE(arena, vec, parts * self->length);
    self->stream = TAKE(arena, TallyStream, 2 * layout->seats * spec->tallies);
    for (const Tally *tally = spec->tally; tally < spec->tally + spec->tallies; tally++) {
        const int count = count_streams(layout, tally);
        for (int s = 0; s < count; s++) {
            const int m = s < layout->seats ? tally->m : tally->n, n = tally->m + tally->n - m;
            TallyStream stream = {.offset = component_offset(layout, s % layout->seats, m, n),
                                  .first_sum = self->sums};
            if (tally->bins)
                stream.bin = TAKE(arena, int, entries + runs);
            else
                stream.weight = TAKE(arena, real, entries);
            if (arena->memory)
                self->stream[self->streams + s] = stream;
        }
        if (arena->memory)
            fill_streams(layout, registers, tally, self->stream + self->streams);
        for (int s = 0; arena->memory && tally->bins && runs && s < count; s++)
            find_runs(layout, self->stream[self->streams + s].bin);
        self->streams += count;
        self->sums += tally->bins ? tally->bins : 1;
    }
}

/* With a trajectory in each lane. */
static void add_by_lane(const TallyStream *stream, size_t first, size_t count, const vec *c,
                        size_t size, vec *sums)
{
    if (stream->bin) {
        for (size_t b = 0; b < count; b++)
            if (stream->bin[first + b])
                sums[stream->bin[first + b] - 1] += c[b * size];
        return;
    }
    vec sum = {0};
    for (size_t b = 0; b < count; b++)
        sum += stream->weight[first + b] * c[b * size];
    *sums += sum;
}

static void add_across_lanes(const PairLayout *layout, const TallyStream *stream, size_t first,
                             size_t count, const vec *c, real *sums)
{
    const size_t size = layout->size;
    if (stream->bin) {
        const int *bin = stream->bin + first * LANES;
        const int *run = stream->bin + layout->blocks * LANES + first;
        for (size_t b = 0; b < count; b++, bin += LANES) {
            if (run[b])
                *(vec_unaligned *)(sums + run[b] - 1) += c[b * size];
            for (int l = 0; !run[b] && l < LANES; l++)
                if (bin[l])
                    sums[bin[l] - 1] += ((const real *)(c + b * size))[l];
        }
        return;
    }
    vec sum = {0};
    real total = 0;
    for (size_t b = 0; b < count; b++)
        sum += ((const vec_unaligned *)stream->weight)[first + b] * c[b * size];
    UNROLLED(l, LANES)
        total += sum[l];
    *sums += total;
}

void tallies_add(const Tallies *self, int part, size_t first, size_t count, const vec *slope)
{
    vec *sums = self->partial + part * self->length;
    for (const TallyStream *s = self->stream; s < self->stream + self->streams; s++)
        if (self->layout.width == 1)
            add_by_lane(s, first, count, slope + s->offset, self->layout.size, sums + s->first_sum);
        else
            add_across_lanes(&self->layout, s, first, count, slope + s->offset,
                             (real *)sums + s->first_sum);
}

/* The parts are added in order, so the number of threads changes nothing. */
void tallies_advance(const Tallies *self, const Registers *registers, const Pass *head)
{
    const size_t length = self->length;
    for (int part = 1; head->input && part < self->parts; part++)
        for (size_t e = 0; e < length; e++) {
            self->partial[e] += self->partial[part * length + e];
            self->partial[part * length + e] = (vec){0};
        }
    pass_apply(head, registers->head - length, length, head->input ? self->partial : NULL, NULL);
    memset(self->partial, 0, length * sizeof(vec));
}

void tallies_recount(const Tallies *self, const Registers *registers, int reg, int lane)
{
    const PairLayout *layout = &self->layout;
    if (!self->streams)
        return;
    vec *body = registers_part(registers, reg, 0, BODY), *kept = body - self->length;
    for (size_t b = 0; b < layout->blocks; b += BLOCKS_AT_ONCE)
        tallies_add(self, 0, b,
                    layout->blocks - b < BLOCKS_AT_ONCE ? layout->blocks - b : BLOCKS_AT_ONCE,
                    body + layout->first + b * layout->size);
    for (size_t e = 0; e < self->length; e++) {
        for (int l = lane; l < lane + layout->width; l++)
            kept[e][l] = self->partial[e][l];
        self->partial[e] = (vec){0};
    }
}

void tallies_read(const Tallies *self, const Registers *registers, const vec *head, int lane,
                  double *sums)
{
    const real *kept = (const real *)(head + registers->head - self->length) + lane;
    const size_t stride = LANES / self->layout.width;
    for (size_t e = 0; e < self->sums; e++)
        sums[e] = kept[e * stride];
}

void sum_cumulants(const PairLayout *layout, const Registers *registers, int reg, int lane,
                   double sums[6])
{
    const vec *body = registers_part(registers, reg, 0, BODY) + layout->first;
    memset(sums, 0, 6 * sizeof *sums);
    for (int i = 0; i < registers->spec.sites; i++)
        for (int j = i + 1; j < registers->spec.sites; j++) {
            const Place place = layout->locate(&registers->system, i, j);
            for (int e = 0; place.block >= 0 && e < 6; e++) {
                const vec *c = body + place.block * layout->size;
                const int m = MOMENT_ROW[e], n = MOMENT_COLUMN[e], l = lane + place.lane;
                sums[e] += (double)c[component_offset(layout, place.seat, m, n)][l] +
                           c[component_offset(layout, place.seat, n, m)][l];
            }
        }
}
