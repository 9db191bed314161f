#include "store/record.h"

enum { GROUP_BITS = 7, MORE_FOLLOWS = 0x80, NUMBER_SIZE_LIMIT = 10 };

void td_record_add_number(struct td_buffer *record, uint64_t number)
{
    char bytes[NUMBER_SIZE_LIMIT];
    size_t count = 0;
    for (; number >= MORE_FOLLOWS; number >>= GROUP_BITS)
        bytes[count++] = (char)(number | MORE_FOLLOWS);
    bytes[count++] = (char)number;
    td_buffer_add(record, (td_slice){bytes, count});
}

void td_record_add_bytes(struct td_buffer *record, td_slice bytes)
{
    td_record_add_number(record, bytes.length);
    td_buffer_add(record, bytes);
}

static td_slice take(struct td_record_reader *reader, size_t count)
{
    reader->failed |= count > reader->rest.length;
    if (reader->failed || count == 0)
        return TD_S("");
    td_slice taken = {reader->rest.data, count};
    reader->rest = (td_slice){taken.data + count, reader->rest.length - count};
    return taken;
}

uint64_t td_record_read_number(struct td_record_reader *reader, uint64_t maximum)
{
    uint64_t number = 0;
    for (unsigned shift = 0; shift < 64 && !reader->failed; shift += GROUP_BITS) {
        uint8_t byte = (uint8_t)take(reader, 1).data[0];
        uint64_t group = byte & (MORE_FOLLOWS - 1);
        number |= group << shift;
        if (reader->failed || number >> shift != group || number > maximum)
            break;
        if (!(byte & MORE_FOLLOWS))
            return number;
    }
    reader->failed = true;
    return 0;
}

td_slice td_record_read_bytes(struct td_record_reader *reader)
{
    return take(reader, td_record_read_number(reader, SIZE_MAX));
}
