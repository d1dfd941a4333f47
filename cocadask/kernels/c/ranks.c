/* Rank and sort rows of floats, by a radix sort of their bits.
 *
 * Zeros and NaN are only counted, so a sparse row costs little more than its non-zeros.
 */
#include "kernels.h"

#include <stdlib.h>
#include <string.h>

/* An item is 32 bits of a key above the value's position in its row. */
typedef uint64_t Item;

#define KEY(item) ((uint32_t)((item) >> 32))
#define POSITION(item) ((uint32_t)(item))
#define NO_ITEM UINT64_MAX
#define SIGN ((uint64_t)1 << 63)

enum { FEW = 40, MANY = 1500 }; /* Items that are inserted, and that are worth wide digits. */

/* One row in order. The items are those of its values that are neither zero nor NaN. */
typedef struct {
    Item *items, *spare;
    ptrdiff_t n_items, n_negative, n_missing;
} Order;

/* The bits of a value, with those of a float in the upper half. */
static inline uint64_t bits_at(const void *row, int itemsize, ptrdiff_t i)
{
    uint64_t wide;
    uint32_t narrow;
    if (itemsize == 8) {
        memcpy(&wide, (const char *)row + 8 * i, 8);
        return wide;
    }
    memcpy(&narrow, (const char *)row + 4 * i, 4);
    return (uint64_t)narrow << 32;
}

static inline bool is_nan(uint64_t bits, int itemsize)
{
    return (int64_t)(bits & ~SIGN) > (itemsize == 8 ? 0x7FF0000000000000 : 0x7F80000000000000);
}

/* An unsigned integer in the order of the value: negatives are turned over, and come first. */
static inline uint64_t key_of(uint64_t bits) { return bits ^ (SIGN | (0 - (bits >> 63))); }

static void insertion_sort(Item *items, ptrdiff_t count)
{
    for (ptrdiff_t i = 1; i < count; i++) {
        Item item = items[i];
        ptrdiff_t j = i;
        for (; j > 0 && items[j - 1] > item; j--)
            items[j] = items[j - 1];
        items[j] = item;
    }
}

/* From the least digit of the key to the greatest. A digit that all items share is skipped. */
static inline void radix_sort(Item *items, Item *spare, ptrdiff_t count, int bits, int digits)
{
    uint32_t starts[3 << 11], mask = (1u << bits) - 1;
    memset(starts, 0, sizeof(uint32_t) * (size_t)digits << bits);
    for (ptrdiff_t i = 0; i < count; i++)
        for (int digit = 0; digit < digits; digit++)
            starts[((uint32_t)digit << bits) + (KEY(items[i]) >> digit * bits & mask)]++;

    Item *from = items, *to = spare;
    for (int digit = 0; digit < digits; digit++) {
        uint32_t *next = starts + (digit << bits), total = 0;
        int shift = 32 + digit * bits;
        if (next[from[0] >> shift & mask] == count)
            continue;
        for (uint32_t value = 0; value <= mask; value++) {
            total += next[value];
            next[value] = total - next[value];
        }
        for (ptrdiff_t i = 0; i < count; i++)
            to[next[from[i] >> shift & mask]++] = from[i];
        Item *filled = to;
        to = from;
        from = filled;
    }
    if (from != items)
        memcpy(items, from, (size_t)count * sizeof(Item));
}

static void sort_items(Item *items, Item *spare, ptrdiff_t count)
{
    if (count <= FEW)
        insertion_sort(items, count);
    else if (count <= MANY)
        radix_sort(items, spare, count, 8, 4);
    else
        radix_sort(items, spare, count, 11, 3);
}

/* Sort doubles that agree in their upper 32 bits by the lower, and give equal ones equal keys. */
static void refine(const void *row, Order *order)
{
    Item *items = order->items;
    uint32_t level = 0;
    for (ptrdiff_t first = 0, end; first < order->n_items; first = end) {
        for (end = first + 1; end < order->n_items && KEY(items[end]) == KEY(items[first]);)
            end++;
        if (end - first > 1) {
            for (ptrdiff_t i = first; i < end; i++)
                items[i] = key_of(bits_at(row, 8, POSITION(items[i]))) << 32 | POSITION(items[i]);
            sort_items(items + first, order->spare, end - first);
        }
        uint32_t last = ~KEY(items[first]);
        for (ptrdiff_t i = first; i < end; i++) {
            level += KEY(items[i]) != last;
            last = KEY(items[i]);
            items[i] = (Item)level << 32 | POSITION(items[i]);
        }
    }
}

static inline void gather(const void *row, int itemsize, ptrdiff_t length, Order *order)
{
    /* No step of this loop waits for the last, so it takes several values at once. */
    Item *restrict items = order->items;
    ptrdiff_t count = 0, n_negative = 0, n_missing = 0;
    for (ptrdiff_t i = 0; i < length; i++) {
        uint64_t bits = bits_at(row, itemsize, i);
        int64_t is_missing = is_nan(bits, itemsize), is_item = (1 - is_missing) & (bits << 1 != 0);
        items[i] = is_item ? (key_of(bits) >> 32 << 32) | (uint64_t)i : NO_ITEM;
        count += is_item;
        n_negative += is_item & (int64_t)(bits >> 63);
        n_missing += is_missing;
    }
    if (count < length)
        for (ptrdiff_t from = 0, to = 0; from < length; from++) {
            Item item = items[to] = items[from];
            to += item != NO_ITEM;
        }
    order->n_items = count;
    order->n_negative = n_negative;
    order->n_missing = n_missing;
}

VECTORISED static void put_in_order(const void *row, int itemsize, ptrdiff_t length, Order *order)
{
    /* A constant size lets the compiler make a loop for each type. */
    if (itemsize == 8)
        gather(row, 8, length, order);
    else
        gather(row, 4, length, order);
    sort_items(order->items, order->spare, order->n_items);
    if (itemsize == 8)
        refine(row, order);
}

static inline void set_rank(void *ranks, int itemsize, ptrdiff_t i, ptrdiff_t rank)
{
    if (itemsize == 2)
        ((int16_t *)ranks)[i] = (int16_t)rank;
    else
        ((int32_t *)ranks)[i] = (int32_t)rank;
}

/* Tied items, from `first` to before `end`, have the rank offset + first + end. */
static inline void set_ranks(const Item *items, ptrdiff_t count, ptrdiff_t offset, void *out,
                             int size)
{
    for (ptrdiff_t first = 0, end; first < count; first = end) {
        for (end = first + 1; end < count && KEY(items[end]) == KEY(items[first]);)
            end++;
        set_rank(out, size, POSITION(items[first]), offset + first + end);
        for (ptrdiff_t i = first + 1; i < end; i++)
            set_rank(out, size, POSITION(items[i]), offset + first + end);
    }
}

/* A centred rank is the number of values below, less the number above. */
static void write_ranks(const Matrix *values, const void *row, const Order *order,
                        const Matrix *ranks, void *out)
{
    int size = ranks->itemsize;
    ptrdiff_t n_seen = values->columns - order->n_missing, n_zeros = n_seen - order->n_items;
    if (n_zeros > 0)
        for (ptrdiff_t i = 0; i < values->columns; i++)
            set_rank(out, size, i, 2 * order->n_negative + n_zeros - n_seen);
    if (order->n_missing > 0)
        for (ptrdiff_t i = 0; i < values->columns; i++)
            if (is_nan(bits_at(row, values->itemsize, i), values->itemsize))
                set_rank(out, size, i, size == 2 ? INT16_MIN : INT32_MIN);

    Item *positives = order->items + order->n_negative;
    set_ranks(order->items, order->n_negative, -n_seen, out, size);
    set_ranks(positives, order->n_items - order->n_negative,
              2 * (order->n_negative + n_zeros) - n_seen, out, size);
}

static inline void copy_value(void *out, ptrdiff_t to, const void *row, ptrdiff_t from, int size)
{
    if (size == 8)
        memcpy((char *)out + 8 * to, (const char *)row + 8 * from, 8);
    else
        memcpy((char *)out + 4 * to, (const char *)row + 4 * from, 4);
}

static void write_sorted(const Matrix *values, const void *row, const Order *order,
                         const Matrix *sorted, void *out)
{
    int size = sorted->itemsize;
    ptrdiff_t zero = order->n_negative, missing = values->columns - order->n_missing;
    ptrdiff_t n_zeros = missing - order->n_items;
    for (ptrdiff_t i = 0; i < order->n_items; i++)
        copy_value(out, i + (i < zero ? 0 : n_zeros), row, POSITION(order->items[i]), size);
    if (order->n_items < values->columns)
        for (ptrdiff_t i = 0; i < values->columns; i++) {
            uint64_t bits = bits_at(row, size, i);
            if (bits << 1 == 0)
                copy_value(out, zero++, row, i, size);
            else if (is_nan(bits, size))
                copy_value(out, missing++, row, i, size);
        }
}

typedef void Writer(const Matrix *, const void *, const Order *, const Matrix *, void *);

static bool for_each_row(const Matrix *values, const Matrix *out, Writer *write)
{
    Item *memory = malloc((size_t)(2 * values->columns + 1) * sizeof(Item));
    if (memory == NULL)
        return false;
    Order order = {memory, memory + values->columns, 0, 0, 0};
    for (ptrdiff_t i = 0; i < values->rows; i++) {
        put_in_order(row_of(values, i), values->itemsize, values->columns, &order);
        write(values, row_of(values, i), &order, out, row_of(out, i));
    }
    free(memory);
    return true;
}

bool rank_rows(const Matrix *values, const Matrix *ranks)
{
    return for_each_row(values, ranks, write_ranks);
}

bool sort_rows(const Matrix *values, const Matrix *sorted)
{
    return for_each_row(values, sorted, write_sorted);
}
